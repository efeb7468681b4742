// Sending what a dialog asks for, so that it can be cancelled, and tried again without being done twice.
import { post } from "./client.js";
import { show } from "./dom.js";

export const OFF =
  "Commands are off, because this worker has no token. A token is a password that you choose. Put it in an " +
  'environment variable, name that under [web] in the config, as in token_env = "SHIFTWATCH_TOKEN", and restart the worker.';

/**
 * Take over a dialog's buttons until it closes. After that, nothing that comes late touches the dialog.
 * `send(ticket)` makes the request, and gives a function that tells its news. `tell(kind, text)` shows news.
 */
export function sendFrom(dialog, tell, { name, token, send }) {
  const form = dialog.querySelector("form");
  const [cancel, confirm] = form.querySelectorAll(".buttons button");
  const refusal = form.querySelector("[role=alert]");
  const ticket = crypto.getRandomValues(new Uint32Array(3)).join("-");
  let [isOpen, isAllowed, isWaiting] = [true, false, false];
  // Whether a try that seemed to fail may have taken effect, and whether the outcome has been told.
  let [isInDoubt, isTold] = [false, false];

  function update() {
    confirm.disabled = isWaiting || !isAllowed;
    confirm.ariaBusy = String(isWaiting);
    // What is typed now would be lost when the answer closes the dialog.
    form.querySelector("fieldset").disabled = isWaiting;
  }

  function close() {
    isOpen = false;
    dialog.close();
  }

  async function submit() {
    isWaiting = true;
    update();
    show(refusal);
    const outcome = await send(ticket).catch((error) => error);
    isWaiting = false;
    if (!(outcome instanceof Error)) {
      isTold = true;
      if (!isOpen)
        return outcome((kind, text) =>
          tell(kind === "good" ? "failed" : kind, `It was too late to cancel. ${text}`),
        );
      close();
      return outcome(tell);
    }
    const isRefused = outcome.status < 500;
    isInDoubt ||= !isRefused;
    if (!isOpen) return;
    update();
    const why = outcome.status ? outcome.message : `the worker did not answer (${outcome.message})`;
    show(refusal, isRefused ? `Not done: ${why}.` : `Not confirmed: ${why}. It is safe to try again.`);
    dialog.scrollTop = dialog.scrollHeight;
  }

  async function leave() {
    if (!isOpen) return;
    close();
    if (!isWaiting && !isInDoubt) return;
    tell("waiting", `Cancelling the ${name}…`);
    const answer = await post("cancel", { ticket }, token()).catch((error) => error);
    if (isTold) return;
    if (answer.cancelled || answer.status < 500)
      tell("cancelled", `The ${name} was cancelled. Nothing was changed.`);
    else if (answer instanceof Error)
      tell("failed", `The worker does not answer, so the ${name} may still take effect.`);
    else tell("failed", `It was too late to cancel. The ${name} has gone to Kafka, and may take effect.`);
  }

  cancel.onclick = dialog.oncancel = leave;
  // A browser may close a dialog with no `cancel`. An earlier one's `close` can come after this has opened.
  dialog.onclose = () => dialog.open || leave();
  form.onsubmit = (event) => {
    event.preventDefault();
    if (!confirm.disabled) submit();
  };
  update();
  return {
    isOpen: () => isOpen,
    allow(allowed) {
      isAllowed = allowed;
      update();
    },
  };
}
