// The dialog for relearning and pausing: what a command would do, and afterwards what it did.
// The token is remembered only until the page is closed or reloaded.
import { get, post } from "./client.js";
import { byId, el, show } from "./dom.js";
import { OFF, sendFrom } from "./sending.js";
import { clock } from "./times.js";
import { counted, titled, whole } from "./words.js";

const COMMANDS = {
  relearn: [
    "Relearn",
    "Any open alarm is cleared, and the next readings become the new normal. The chart raises nothing until it has learned them.",
  ],
  pause: ["Pause", "Readings are not charted, and alerts stay silent, for this long."],
  resume: ["Resume", "Readings are charted again from now on."],
};
/** Milliseconds between looks at whether a command has taken effect, and for how long to look. */
const LOOK_EVERY = 500;
const LOOK_FOR = 120_000;

function matchList({ count, paused, streams, unanswered }, resumes) {
  const missing =
    unanswered.length > 0 && ` ${counted(unanswered.length, "worker")} did not answer, and may have more.`;
  if (!count)
    return el("p.doubt", {}, "No stream matches, so this would do nothing. Check the spelling.", missing);
  if (resumes && !paused) return el("p.doubt", {}, "No stream that matches is paused.", missing);
  if (resumes && paused < count) {
    const which = el("strong", {}, `${counted(paused, "stream")} will be resumed.`);
    return el("p", {}, which, ` The rest of the ${whole(count)} that match are not paused.`, missing);
  }
  return [
    el("p", {}, el("strong", {}, `${counted(count, "stream")} will be affected:`), missing),
    el(
      "ul",
      {},
      streams.map((each) => el("li", {}, titled(each), el("span.dim", {}, ` under ${each.monitor}`))),
      count > streams.length && el("li.dim", {}, `and ${whole(count - streams.length)} more`),
    ),
  ];
}

/** Tell of a command that Kafka has taken, until every worker has applied it. So many streams `werePaused` before. */
async function followUp(command, { streams, monitor, since }, { id, until }, werePaused, tell) {
  const name = `${COMMANDS[command][0]} of ${streams}`;
  tell("waiting", `${name} was sent. Waiting for the workers to apply it…`);
  for (const deadline = Date.now() + LOOK_FOR; Date.now() < deadline;) {
    const found = await get("matches", { streams, monitor, command: id }).catch(() => null);
    if (found?.applied && !found.unanswered.length) {
      const done =
        command === "relearn"
          ? `${counted(found.count, "stream")} started afresh${since ? ", to learn from history" : ""}`
          : until
            ? `${counted(found.paused, "stream")} paused until ${clock(until, Date.now())}`
            : `${counted(werePaused, "stream")} resumed`;
      return found.count
        ? tell("good", `${name} is done: ${done}.`)
        : tell("failed", `${name} matched no stream.`);
    }
    await new Promise((wake) => setTimeout(wake, LOOK_EVERY));
  }
  tell(
    "failed",
    `${name} is in Kafka, but a worker has not applied it yet. It will when that worker catches up.`,
  );
}

/** Ask about `command` for the stream of `detail`, and give it. `tell(kind, text)` gets the news of it. */
export function askAbout(command, detail, fleet, tell) {
  const dialog = byId("command");
  const form = dialog.querySelector("form");
  const { streams, monitor, duration, since, token, confirm } = form.elements;
  const [name, explanation] = COMMANDS[command];
  const scope = () => ({ streams: streams.value, monitor: monitor.value || null });
  // The latest question about what matches.
  let asked = null;

  async function preview() {
    const own = (asked = scope());
    sending.allow(false);
    const found = await get("matches", own).catch((error) => error);
    if (own !== asked || !sending.isOpen()) return;
    const failed = found instanceof Error;
    show(
      byId("matches"),
      failed
        ? own.streams && el("p.doubt", {}, `What matches is unknown: ${found.message}.`)
        : matchList(found, command === "resume"),
    );
    const touched = command === "resume" ? found.paused : found.count;
    sending.allow(fleet.takes_commands && !failed && touched + found.unanswered.length > 0);
  }

  async function send(ticket) {
    const [path, more] =
      command === "relearn"
        ? ["relearn", { since: since.value.trim() || undefined }]
        : ["pause", { for: duration.value }];
    const [body, secret] = [{ ...scope(), ticket, ...more }, token.value];
    const before = more.for === "0" && (await get("matches", scope()));
    const sent = await post(path, body, secret);
    return (say) => followUp(command, body, sent, before.paused, say);
  }

  const sending = sendFrom(dialog, tell, { name: command, token: () => token.value, send });
  show(form.querySelector("h3"), name);
  show(byId("explanation"), explanation);
  show(byId("refusal"), !fleet.takes_commands && OFF);
  show(byId("matches"));
  show(byId("token-help"), fleet.token_help);
  show(confirm, name);
  show(
    monitor,
    el("option", { value: "" }, "All monitors"),
    fleet.monitors.map((each) => el("option", { value: each.name }, each.name)),
  );
  monitor.value = "";
  // A pattern cannot spell a literal *, and ? is the nearest thing.
  streams.value = detail.stream.replaceAll("*", "?");
  duration.value = command === "pause" ? "1h" : "0";
  duration.parentElement.hidden = command !== "pause";
  since.value = "";
  since.parentElement.hidden = command !== "relearn";
  token.value = fleet.token ?? token.value;
  token.parentElement.hidden = token.disabled = !fleet.takes_commands || fleet.token !== null;
  streams.oninput = monitor.onchange = preview;
  dialog.showModal();
  preview();
}
