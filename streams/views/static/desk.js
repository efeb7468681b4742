// The live page's view of incidents: the list, its search, and the chosen one.
import { current, linkWith, moveTo } from "./address.js";
import { askForAnswer } from "./answers.js";
import { byId, el, show } from "./dom.js";
import { incidentFacts, incidentHead, incidentList } from "./incident.js";
import { pictureIn } from "./picture.js";
import { clock, onTheWall } from "./times.js";
import { whole } from "./words.js";

const PAGE = 50;
const DAY = 86400e3;
/** Milliseconds for which an incident's readings are shown before they are asked for again. */
const READINGS_LAST = 3000;
const FILTERS = ["asset", "verdict", "since", "until"];

const picture = pictureIn(byId("picture"));
let shown;
let readings = { series: [] };
// The incident that the page chose, which a search may replace.
let chosenByPage = null;

/** The start of a date in the zone in use, and so many days later. */
function startOf(date, days = 0) {
  const wall = Date.parse(date) + days * DAY;
  return Number.isNaN(wall) ? date : new Date(2 * wall - onTheWall(wall)).toISOString();
}

/** The page of the search, and the incident in the address, which is the first if there was none. */
export async function askForIncidents(ask, isLatest) {
  const { asset, verdict, since, until, skip } = current();
  const found = await ask("incidents", {
    asset,
    verdict,
    since: startOf(since),
    until: startOf(until, 1),
    offset: skip,
    limit: PAGE,
  });
  if (isLatest() && !current().incident && found.incidents.length) {
    chosenByPage = found.incidents[0].id;
    moveTo(linkWith({ incident: chosenByPage }));
  }
  const id = current().incident;
  if (!id) return found;
  const refused = (error) => (error.status ? { refusal: error.message } : Promise.reject(error));
  const one = await ask("incident", { id }).catch(refused);
  if (one.incident && (readings.id !== id || performance.now() > readings.until))
    readings = {
      series: [],
      ...(await ask("picture", { id }).catch(refused)),
      id,
      until: performance.now() + READINGS_LAST,
    };
  return { ...found, ...one, readings };
}

function pages({ matching, incidents }) {
  const skip = Number(current().skip ?? 0);
  const link = (to, text) => [" ", el("a", { href: linkWith({ skip: to || null }) }, text)];
  return (
    (skip > 0 || matching > PAGE) &&
    el(
      "p.more",
      {},
      `${whole(Math.min(skip + 1, matching))} to ${whole(Math.min(skip + incidents.length, matching))} of ${whole(matching)}.`,
      skip > 0 && link(Math.max(skip - PAGE, 0), "Newer"),
      skip + PAGE < matching && link(skip + PAGE, "Older"),
    )
  );
}

function saidOf({ acknowledged, judged, verdict, notes }, now) {
  const stamp = ({ by, at }) => [" by ", el("bdi", {}, by), ` at ${clock(at, now)}`];
  return [
    acknowledged && acknowledged.at !== judged?.at && el("p.dim", {}, "Acknowledged", stamp(acknowledged)),
    judged && el("p.dim", {}, `Judged ${verdict}`, stamp(judged)),
    notes.map((note) => el("blockquote", {}, el("p", {}, note.text), el("p.dim", {}, "Noted", stamp(note)))),
  ];
}

export function showIncidents(fleet, found, now) {
  const { incidents, incident, refusal, trouble } = found;
  const isFiltered = FILTERS.some((name) => current()[name]);
  const none = isFiltered
    ? "No incident matches."
    : trouble
      ? "No incident is in sight."
      : "There has been no incident.";
  const streams = el("a", { href: linkWith({ view: "streams" }) }, "See the streams");
  shown = { fleet, ...found };
  show(
    byId("incident-list"),
    incidentList(incidents, incident, now),
    !found.matching && el("p.empty", {}, none, " ", !isFiltered && streams),
    pages(found),
  );
  const absent = refusal
    ? `This incident cannot be shown: ${refusal}.`
    : "An incident gathers the alarms that one fault raises on an asset. It will be shown here.";
  show(byId("incident-head"), incident ? incidentHead(incident, now) : el("p.empty", {}, absent));
  const button = (answer, text, pressed) =>
    el(
      answer === "ack" ? "button.primary" : "button",
      { "data-answer": answer, "aria-pressed": pressed },
      text,
    );
  const verdict = (answer, text) => button(answer, text, String(incident.verdict === answer));
  show(
    byId("answers"),
    incident && [
      !incident.acknowledged && button("ack", "Acknowledge"),
      el("span.dim", {}, "Verdict:"),
      verdict("real", "Real"),
      verdict("false", "False"),
      verdict("planned", "Planned"),
      button("note", "Add a note"),
    ],
  );
  show(
    byId("said"),
    incident && saidOf(incident, now),
    incident &&
      found.readings.refusal &&
      el("p.notice", {}, `There is no picture: ${found.readings.refusal}.`),
  );
  picture(incident, found.readings?.series);
  show(byId("incident-facts"), incident && incidentFacts(incident, now));
}

/** Put the address's search into its fields. */
export function followSearch() {
  for (const name of FILTERS) byId("sought").elements[name].value = current()[name] ?? "";
}

/** `tell(kind, text)` gets the news of an answer, and `refresh()` shows the page again. */
export function whenAnswered(tell, refresh) {
  byId("answers").addEventListener("click", ({ target }) => {
    if (target.dataset.answer) askForAnswer(target.dataset.answer, shown, tell);
  });
  byId("sought").addEventListener("submit", (event) => event.preventDefault());
  byId("sought").addEventListener("input", ({ target }) => {
    const chosen = current().incident === chosenByPage && { incident: null };
    moveTo(linkWith({ [target.name]: target.value, skip: null, ...chosen }));
    refresh();
  });
}
