// The dialog for relearning and pausing. The token is remembered only until the page is closed or reloaded.
import { post } from "./client.js";
import { byId, show } from "./dom.js";

const COMMANDS = {
  relearn: [
    "Relearn",
    "Any open alarm is cleared, and the next readings become the new normal. The chart raises nothing until it has learned them.",
  ],
  pause: ["Pause", "Readings are not charted, and alerts stay silent, for this long."],
  resume: ["Resume", "Readings are charted again from now on."],
};
const OFF = "Commands are off. To turn them on, set web.token_env or web.token_file in the config.";

/** Ask about `command` for the stream of `detail`, give it, and call `done` with words for what was done. */
export function askAbout(command, detail, allowed, done) {
  const dialog = byId("command");
  const form = dialog.querySelector("form");
  const { streams, duration, token, cancel, confirm } = form.elements;
  const [name, explanation] = COMMANDS[command];
  show(form.querySelector("h3"), `${name} under monitor ${detail.monitor}`);
  show(byId("explanation"), explanation);
  show(byId("refusal"), !allowed && OFF);
  show(confirm, name);
  // A pattern cannot spell a literal *, and ? is the nearest thing.
  streams.value = detail.stream.replaceAll("*", "?");
  duration.value = command === "pause" ? "1h" : "0";
  duration.parentElement.hidden = command !== "pause";
  token.disabled = confirm.disabled = !allowed;
  cancel.onclick = () => dialog.close();
  form.onsubmit = async (event) => {
    event.preventDefault();
    const body = { streams: streams.value, monitor: detail.monitor };
    confirm.disabled = true;
    try {
      await (command === "relearn"
        ? post("relearn", body, token.value)
        : post("pause", { ...body, for: duration.value }, token.value));
      dialog.close();
      done(`${name} was sent for ${streams.value}.`);
    } catch (error) {
      show(byId("refusal"), `Not done: ${error.message}.`);
    }
    confirm.disabled = false;
  };
  dialog.showModal();
}
