// The dialog for acknowledging an incident, giving it a verdict, and adding a note.
// The name and the token are remembered only until the page is closed or reloaded.
import { post } from "./client.js";
import { OFF } from "./commands.js";
import { byId, show } from "./dom.js";
import { counted } from "./words.js";

/** Each has its title, what it does, and what is said once it is done. */
const ANSWERS = {
  ack: [
    "Acknowledge",
    "It says that somebody has seen this incident, which then pages no more.",
    "acknowledged",
  ],
  real: [
    "Judge it real",
    "Something was wrong. Its alarms will not count against the budget of false alarms, or make its streams less sensitive. It pages no more.",
    "judged real",
  ],
  false: [
    "Judge it false",
    "Nothing was wrong. Its streams' limits go up for a while, so that its like is less likely, and real faults take a little longer to catch. It pages no more.",
    "judged false",
  ],
  planned: [
    "Judge it planned",
    "It was work that you expected to show. Its alarms will not count against the budget of false alarms, or make its streams less sensitive. It pages no more.",
    "judged planned",
  ],
  note: [
    "Add a note",
    "A note does not acknowledge the incident. It cannot be changed or removed later.",
    "given the note",
  ],
};

/** `together` counts the incidents that opened with this one. `tell(kind, text)` gets the news. */
export function askForAnswer(answer, { fleet, incident, together }, tell) {
  const dialog = byId("answer");
  const form = dialog.querySelector("form");
  const { note, flood, by, secret, leave, give } = form.elements;
  const [title, effect, done] = ANSWERS[answer];
  const refuse = (text) => show(byId("answer-refusal"), text);

  async function send() {
    const isVerdict = answer !== "ack" && answer !== "note";
    const body = {
      id: incident.id,
      by: by.value,
      note: note.value.trim() || undefined,
      flood: flood.checked,
    };
    give.disabled = true;
    refuse();
    try {
      const sent = await post(
        isVerdict ? "verdict" : answer,
        isVerdict ? { ...body, verdict: answer } : body,
        secret.value,
      );
      note.value = "";
      dialog.close();
      tell(
        "good",
        sent.incidents > 1
          ? `${counted(sent.incidents, "incident")} were ${done}.`
          : `The incident was ${done}.`,
      );
    } catch (error) {
      const why = error.status
        ? `Not done: ${error.message}.`
        : `The worker did not answer (${error.message}), so it may or may not be done.`;
      if (dialog.open) refuse(why);
      else tell("failed", why);
      give.disabled = false;
    }
  }

  show(form.querySelector("h3"), title, incident.asset && `: ${incident.asset}`);
  show(byId("effect"), effect);
  show(byId("note-help"), answer !== "note" && "optional");
  show(
    byId("others"),
    `Also the ${counted(together - 1, "other incident")} that opened at about the same time`,
  );
  show(byId("secret-help"), fleet.token_help);
  show(give, title);
  refuse(!fleet.takes_commands && OFF);
  if (form.dataset.incident !== incident.id) note.value = "";
  form.dataset.incident = incident.id;
  note.required = answer === "note";
  flood.checked = false;
  flood.parentElement.hidden = together < 2 || answer === "note";
  secret.value = fleet.token ?? secret.value;
  secret.parentElement.hidden = secret.disabled = !fleet.takes_commands || fleet.token !== null;
  give.disabled = !fleet.takes_commands;
  leave.onclick = () => dialog.close();
  form.onsubmit = (event) => {
    event.preventDefault();
    if (!give.disabled) send();
  };
  dialog.showModal();
}
