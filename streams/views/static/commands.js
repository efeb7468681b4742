// The dialog for relearning and pausing: what a command would do, and afterwards what it did.
// The token is remembered only until the page is closed or reloaded.
import { get, post } from "./client.js";
import { byId, el, show } from "./dom.js";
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
export const OFF =
  "Commands are off, because this worker has no token. A token is a password that you choose. Put it in an " +
  'environment variable, name that under [web] in the config, as in token_env = "SHIFTWATCH_TOKEN", and restart the worker.';
/** Milliseconds between looks at whether a command has taken effect, and for how long to look. */
const LOOK_EVERY = 500;
const LOOK_FOR = 120_000;

function matchList({ count, streams, unanswered }) {
  const missing =
    unanswered.length > 0 && ` ${counted(unanswered.length, "worker")} did not answer, and may have more.`;
  if (!count)
    return el("p.doubt", {}, "No stream matches, so this would do nothing. Check the spelling.", missing);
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

/** Tell of a command that Kafka has taken, until every worker has applied it. */
async function followUp(command, { streams, monitor }, { id, until }, tell) {
  const name = `${COMMANDS[command][0]} of ${streams}`;
  tell("waiting", `${name} was sent. Waiting for the workers to apply it…`);
  for (const deadline = Date.now() + LOOK_FOR; Date.now() < deadline;) {
    const found = await get("matches", { streams, monitor, command: id }).catch(() => null);
    if (found?.applied && !found.unanswered.length) {
      const which = counted(command === "pause" ? found.paused : found.count, "stream");
      const done = {
        pause: until ? `${which} paused until ${clock(until, Date.now())}` : "the pause is over",
        resume: `${which} resumed`,
        relearn: `${which} started afresh`,
      };
      return found.count
        ? tell("good", `${name} is done: ${done[command]}.`)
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
  const { streams, monitor, duration, since, token, cancel, confirm } = form.elements;
  const [name, explanation] = COMMANDS[command];
  const scope = () => ({ streams: streams.value, monitor: monitor.value || null });
  // The command under way, and the latest question about what matches.
  let ticket = null;
  let asked = null;

  async function preview() {
    const own = (asked = scope());
    confirm.disabled = true;
    const found = await get("matches", own).catch((error) => error);
    if (own !== asked) return;
    const failed = found instanceof Error;
    show(
      byId("matches"),
      failed
        ? own.streams && el("p.doubt", {}, `What matches is unknown: ${found.message}.`)
        : matchList(found),
    );
    confirm.disabled =
      !fleet.takes_commands || ticket !== null || failed || !(found.count || found.unanswered.length);
  }

  async function send() {
    const own = (ticket = crypto.getRandomValues(new Uint32Array(3)).join("-"));
    const body = { ...scope(), ticket: own };
    confirm.disabled = true;
    show(confirm, "Sending…");
    show(byId("refusal"));
    try {
      const sent = await (command === "relearn"
        ? post("relearn", { ...body, since: since.value.trim() || undefined }, token.value)
        : post("pause", { ...body, for: duration.value }, token.value));
      if (own !== ticket)
        return followUp(command, body, sent, (kind, text) =>
          tell(kind === "good" ? "failed" : kind, `It was too late to cancel. ${text}`),
        );
      ticket = null;
      dialog.close();
      followUp(command, body, sent, tell);
    } catch (error) {
      if (own !== ticket) return;
      ticket = null;
      show(confirm, name);
      confirm.disabled = false;
      const unknown = `The worker did not answer (${error.message}), so the command may or may not have been given.`;
      show(byId("refusal"), error.status ? `Not done: ${error.message}.` : unknown);
    }
  }

  async function leave() {
    const own = ticket;
    ticket = asked = null;
    dialog.close();
    if (!own) return;
    tell("waiting", `Cancelling the ${command}…`);
    const answer = await post("cancel", { ticket: own }, token.value).catch((error) => error);
    if (answer.cancelled || answer.status)
      tell("cancelled", `The ${command} was cancelled. Nothing was changed.`);
    else if (answer instanceof Error)
      tell("failed", `The worker does not answer, so the ${command} may still take effect.`);
  }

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
  cancel.onclick = dialog.oncancel = leave;
  form.onsubmit = (event) => {
    event.preventDefault();
    if (!confirm.disabled) send();
  };
  dialog.showModal();
  preview();
}
