// The live page's view of incidents: the list, its search, and the chosen one.
import { current, encoded, linkWith, moveTo } from "./address.js";
import { askForAnswer, askForFloodAnswer } from "./answers.js";
import { byId, el, show } from "./dom.js";
import { floodButton, floodRow } from "./floods.js";
import { incidentFacts, incidentHead, incidentList } from "./incident.js";
import { pictureIn } from "./picture.js";
import { clock, fromTheWall, zone } from "./times.js";
import { counted, whole } from "./words.js";

const PAGE = 50;
const DAY = 86400e3;
/** Milliseconds for which an incident's readings are shown before they are asked for again. */
const READINGS_LAST = 3000;
const FIELDS = ["asset", "verdict", "since", "until"];
/** The filters that have no field, since a link sets them, each in words. */
const LINKED = {
  flood: () => "opened together",
  opened: (period) => `opened in the last ${period}`,
  day: (day) => `opened on ${day}`,
  standing: (state) =>
    ({ open: "are still open", unacknowledged: "nobody acknowledged", standing: "have been open for over a day" })[state],
  of: (stream) => `involve ${stream}`,
  under: (monitor) => `monitor ${monitor} raised`,
};
const FILTERS = [...FIELDS, ...Object.keys(LINKED)];

const picture = pictureIn(byId("picture"));
let shown;
let readings = { series: [] };
// The page's own choice stays on show until the search changes. It is not in the address, so a reload chooses again.
let chosenByPage = {};

const isFiltered = () => FILTERS.some((name) => current()[name]?.trim());

/** The start of a date in the zone in use, and so many days later. */
function startOf(date, days = 0) {
  const wall = Date.parse(date) + days * DAY;
  return Number.isNaN(wall) ? date : new Date(fromTheWall(wall)).toISOString();
}

/** The page of the search, and the incident in the address or else the first. */
export async function askForIncidents(ask, isLatest) {
  const { asset, verdict, since, until, flood, opened, day, standing, of, under, skip } = current();
  const query = {
    ...{ search: asset, verdict, since: startOf(since), until: startOf(until, 1), flood, opened, day },
    ...{ state: standing, stream: of, monitor: under, zone: day && zone() },
    ...{ fold: !isFiltered(), offset: skip, limit: PAGE },
  };
  const [found, search] = [await ask("incidents", query), encoded(query)];
  if (isLatest() && (search !== chosenByPage.search || !chosenByPage.id))
    chosenByPage = { search, id: found.incidents[0]?.id };
  const id = current().incident ?? chosenByPage.id;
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

function pages({ rows: matching, incidents }) {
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

function narrowing({ matching }) {
  const words = Object.entries(LINKED).flatMap(([name, say]) => (current()[name] ? say(current()[name]) : []));
  const all = linkWith(Object.fromEntries([...FILTERS, "skip"].map((name) => [name, null])));
  return (
    words.length > 0 &&
    el("p", {}, `${counted(matching, "incident")} that ${words.join(", and ")}. `, el("a", { href: all }, "Show all"))
  );
}

function saidOf({ acknowledged, trail, notes }, now) {
  const stamp = ({ by, at }) => [" by ", el("bdi", {}, by), ` at ${clock(at, now)}`];
  const change = (each) =>
    el(
      "p.dim",
      {},
      each.verdict ? `Judged ${each.verdict}` : "Verdict withdrawn",
      stamp(each),
      each.together > 1 && `, together with ${counted(each.together - 1, "other")}`,
    );
  const isApart = acknowledged && !trail.some(({ at }) => at === acknowledged.at);
  return [
    isApart && el("p.dim", {}, "Acknowledged", stamp(acknowledged)),
    trail.map(change),
    notes.map((note) => el("blockquote", {}, el("p", {}, note.text), el("p.dim", {}, "Noted", stamp(note)))),
  ];
}

export function showIncidents(fleet, found, now) {
  const { incidents, floods, incident, together, refusal, trouble } = found;
  const none = isFiltered()
    ? "No incident matches."
    : trouble
      ? "No incident is in sight."
      : "There has been no incident.";
  const rowOf = (each) => [each.id, floods[each.id] && floodRow(floods[each.id], each, incident, now)];
  const streams = el("a", { href: linkWith({ view: "streams" }) }, "See the streams");
  shown = { fleet, ...found };
  show(byId("narrowed"), narrowing(found));
  show(
    byId("incident-list"),
    incidentList(incidents, incident, now, Object.fromEntries(incidents.map(rowOf))),
    !found.matching && el("p.empty", {}, none, " ", !isFiltered() && streams),
    pages(found),
  );
  const absent = refusal
    ? `This incident cannot be shown: ${refusal}.`
    : isFiltered()
      ? none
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
      incident.verdict && button("withdraw", "Withdraw"),
      button("note", "Add a note"),
      // An alarm that is open has no reason for its clear, and nor has one of a chart that restarts.
      incident.alarms.some((each) => !each.hard_limit && !each.clear_reason) &&
        button("level", "This is the new normal"),
    ],
  );
  show(
    byId("said"),
    together > 1 &&
      !floods[incidents.find(({ flood }) => flood === incident.flood)?.id] &&
      el("p.dim", {}, `It opened together with ${counted(together - 1, "other")}. `, floodButton(incident.id, together)),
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
  for (const name of FIELDS) byId("sought").elements[name].value = current()[name] ?? "";
}

/** `tell(kind, text)` gets the news of an answer, and `refresh()` shows the page again. */
export function whenAnswered(tell, refresh) {
  document.addEventListener("click", ({ target }) => {
    const { answer, incident } = target.dataset;
    if (answer === "flood") askForFloodAnswer(shown.fleet, incident, tell);
    else if (answer) askForAnswer(answer, shown.fleet, shown.incident, tell);
  });
  byId("sought").addEventListener("submit", (event) => event.preventDefault());
  byId("sought").addEventListener("input", ({ target }) => {
    moveTo(linkWith({ [target.name]: target.value, skip: null, incident: null }));
    refresh();
  });
}
