// The dialog for acknowledging an incident or a flood, giving it a verdict or withdrawing one, and adding a note.
// The name and the token are remembered only until the page is closed or reloaded.
import { get, post } from "./client.js";
import { byId, el, show } from "./dom.js";
import { isFor, memberChoices } from "./floods.js";
import { OFF, sendFrom } from "./sending.js";
import { counted } from "./words.js";

/** Each has its title, what it does, and what is said once it is done. */
const ANSWERS = {
  ack: ["Acknowledge", "It says that somebody has seen this, which then pages no more.", "acknowledged"],
  real: [
    "Judge it real",
    "Something was wrong. Its alarms will not count against the budget of false alarms, or make its streams less sensitive. It pages no more.",
    "judged real",
  ],
  false: [
    "Judge it false",
    "Nothing was wrong. Its streams become less sensitive to what they did, so a real fault like it may be missed. It pages no more.",
    "judged false",
  ],
  planned: [
    "Judge it planned",
    "It was work that you expected to show. Its alarms will not count against the budget of false alarms, or make its streams less sensitive. It pages no more.",
    "judged planned",
  ],
  withdraw: [
    "Withdraw the verdict",
    "Its streams forget what the verdict taught them, so a fault that is still there alarms again. It stays acknowledged.",
    "left without a verdict",
  ],
  level: [
    "This is the new normal",
    "For after a repair. Its streams take the level of their next 20 readings as normal, and keep all else that they have learned. Their alarms are cleared, which closes the incident.",
    "taken as the new normal, and closes in a moment",
  ],
  note: [
    "Add a note",
    "A note does not acknowledge the incident. It cannot be changed or removed later.",
    "given the note",
  ],
};

const dialog = byId("answer");
const form = dialog.querySelector("form");
const { choice, note, by, secret, give } = form.elements;

function describe(answer, subject) {
  const [title, effect] = ANSWERS[answer];
  show(form.querySelector("h3"), subject);
  show(byId("effect"), effect);
  show(byId("note-help"), answer !== "note" && "optional");
  show(give, title);
  note.required = answer === "note";
}

/** Open it empty. `answerOf()` gives the answer, and `more()` the rest of the request, when it is sent. */
function open(fleet, id, answerOf, more, tell) {
  const sending = sendFrom(dialog, tell, {
    name: "answer",
    token: () => secret.value,
    async send(ticket) {
      const answer = answerOf();
      const isVerdict = !["ack", "note", "level"].includes(answer);
      const body = { id, by: by.value, note: note.value.trim() || undefined, ticket, ...more() };
      if (isVerdict) body.verdict = answer;
      const { incidents } = await post(isVerdict ? "verdict" : answer, body, secret.value);
      const which = incidents > 1 ? `${counted(incidents, "incident")} were` : "The incident was";
      return (say) => say("good", `${which} ${ANSWERS[answer][2]}.`);
    },
  });
  note.value = "";
  secret.value = fleet.token ?? secret.value;
  secret.parentElement.hidden = secret.disabled = !fleet.takes_commands || fleet.token !== null;
  show(byId("secret-help"), fleet.token_help);
  show(byId("answer-refusal"), !fleet.takes_commands && OFF);
  dialog.showModal();
  return sending;
}

/** `tell(kind, text)` gets the news. */
export function askForAnswer(answer, fleet, { id, asset }, tell) {
  byId("flood").hidden = true;
  describe(answer, [ANSWERS[answer][0], asset && `: ${asset}`]);
  open(
    fleet,
    id,
    () => answer,
    () => ({}),
    tell,
  ).allow(fleet.takes_commands);
}

/** For the incidents that opened together with the one with this `id`. Only those that were listed are answered. */
export async function askForFloodAnswer(fleet, id, tell) {
  const leftOut = new Set();
  let flood = { count: 0, members: [] };
  const chosen = () => flood.members.filter((each) => isFor(choice.value, each) && !leftOut.has(each.id));

  function showChoice() {
    const [answer, { length }] = [choice.value, chosen()];
    describe(answer, `Answer ${flood.count ? counted(flood.count, "incident") : "the incidents"} together`);
    show(give, `${choice.selectedOptions[0].text}: ${counted(length, "incident")}`);
    show(byId("members"), memberChoices(flood, answer));
    for (const box of byId("members").querySelectorAll("input"))
      box.checked = !box.disabled && !leftOut.has(box.value);
    sending.allow(fleet.takes_commands && length > 0);
  }

  byId("flood").hidden = false;
  byId("flood").onchange = ({ target }) => {
    if (target !== choice) leftOut[target.checked ? "delete" : "add"](target.value);
    showChoice();
  };
  choice.value = "ack";
  const sending = open(
    fleet,
    id,
    () => choice.value,
    () => ({ flood: chosen().map((each) => each.id) }),
    tell,
  );
  showChoice();
  const found = await get("flood", { id }).catch((error) => error);
  if (!sending.isOpen()) return;
  if (found instanceof Error)
    return show(byId("members"), el("p.doubt", {}, `They cannot be listed: ${found.message}.`));
  flood = found;
  showChoice();
}
