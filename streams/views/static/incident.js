// Incidents in words, on the page and in the report. `now` is null in a report.
import { current, linkTo, linkWith } from "./address.js";
import { el } from "./dom.js";
import { tableOf, tile } from "./parts.js";
import { ago, clock, moment } from "./times.js";
import { SIDES, brief, counted, lasting, sentence, titled, whole } from "./words.js";

const VERDICTS = { real: "Real", false: "False", planned: "Planned" };

export const isOpen = ({ streams }) => streams.some(({ open }) => open);
export const withinAsset = (stream, { asset }) =>
  stream.startsWith(`${asset}/`) ? stream.slice(asset.length + 1) : stream;

/** A stuck sensor or a state has no size, and its alarms' words give none. */
export function sizeOf({ stream, size }, { alarms }) {
  const isSized = ({ change, hard_limit }) => !change || hard_limit || /\bsd\b/.test(change);
  const own = alarms.filter((each) => each.stream === stream);
  if (size === null || (own.length && !own.some(isSized))) return "–";
  return `${size < 0 ? "−" : "+"}${brief(Math.abs(size))} sd`;
}

export const largestOf = ({ streams }) =>
  streams.toSorted((a, b) => Math.abs(b.size ?? 0) - Math.abs(a.size ?? 0));
const openedAt = (incident, now) => moment(incident.opened, incident.alarms[0]?.reading, now);
const nameOf = ({ asset, streams }) =>
  asset || (streams.length > 1 ? "The file's streams" : streams[0].stream);

const firstAlarm = ({ stream }, { alarms }) => alarms.find((each) => each.stream === stream);

/** How a stream began to move, in its own units, as its first alarm tells it. */
function firstMove(mover, incident) {
  return firstAlarm(mover, incident)?.change?.replace(/^is /, "") || SIDES[mover.side];
}

/** An incident can close while its stream is worse than ever. */
function whyClosed(incident) {
  const cleared = ({ clear_time, clear_reading }) => Date.parse(clear_time) || clear_reading;
  const [last] = incident.alarms.toSorted((a, b) => cleared(b) - cleared(a));
  if (isOpen(incident) || last?.clear_reason !== "superseded") return null;
  return `${withinAsset(last.stream, incident)} changed again, so a newer incident has its alarm`;
}

function badgesOf(incident) {
  const { acknowledged, verdict } = incident;
  return [
    isOpen(incident) ? el("span.badge.alarm", {}, "Open") : el("span.badge.idle", {}, "Closed"),
    verdict
      ? el("span.badge.learning", {}, VERDICTS[verdict])
      : acknowledged && el("span.badge.learning", {}, "Acknowledged"),
  ];
}

/** `incidents` have the open ones first. `rows` has, by id, the rows of those that stand for a flood. */
export function incidentList(incidents, chosen, now, rows = {}) {
  const item = (incident) => {
    if (rows[incident.id]) return rows[incident.id];
    const { id, streams, suspect, opened } = incident;
    const [first] = streams;
    const what =
      streams.length > 1
        ? `${whole(streams.length)} streams moved, most likely because of ${withinAsset(suspect, incident)}`
        : `${withinAsset(first.stream, incident)}: ${firstMove(first, incident)}`;
    return el(
      "li",
      { "data-key": id, "aria-current": id === chosen?.id && "true" },
      el("a", { href: linkWith({ incident: id }), "data-opens": "" }, nameOf(incident)),
      el("span.badges", {}, badgesOf(incident)),
      el("p", {}, [what, whyClosed(incident)].filter(Boolean).join("; ")),
      el("p.dim", {}, openedAt(incident, now), now && opened && ` · ${ago(opened, now)}`),
    );
  };
  const part = (title, some) => some.length > 0 && [el("h3", {}, title), el("ol", {}, some.map(item))];
  return [
    part("Open", incidents.filter(isOpen)),
    part(
      now ? "History" : "Closed",
      incidents.filter((each) => !isOpen(each)),
    ),
  ];
}

function courseOf(incident, now) {
  const { began, opened, closed, alarms, occurrences } = incident;
  const span = (to) => lasting(Math.max(new Date(to) - new Date(opened), 0) / 1000);
  return [
    `began at ${moment(began, Math.min(...alarms.map((alarm) => alarm.began_reading)), now)}`,
    `first alarm at ${moment(opened, alarms[0].reading, began)}`,
    occurrences > 1 && `it has come ${whole(occurrences)} times`,
    closed && `closed at ${clock(closed, opened)}, after ${span(closed)}`,
    whyClosed(incident),
    isOpen(incident) && (now && new Date(opened) < now ? `open for ${span(now)}` : "still open"),
  ]
    .filter(Boolean)
    .join(" · ");
}

export function incidentHead(incident, now) {
  const { id, streams, suspect, severity, alarms } = incident;
  const [[first], [largest]] = [streams, largestOf(incident)];
  const name = (stream) => withinAsset(stream, incident);
  const raised = streams.reduce((sum, each) => sum + each.alarms, 0);
  const still = streams.filter(({ open }) => open).length;
  const alone = alarms[0].change ? `${titled(alarms[0])} ${alarms[0].change}` : alarms[0].summary;
  const what = streams.length > 1 ? `${whole(streams.length)} streams moved` : alone;
  return [
    el(
      "div.context",
      {},
      badgesOf(incident),
      el("span.dim", {}, severity),
      el("a", { href: `#incident=${id}`, title: "A link to this incident" }, `incident ${id}`),
    ),
    el("h2", {}, streams.length > 1 && [el("bdi", {}, nameOf(incident)), ": "], what),
    el("p.when", {}, sentence(courseOf(incident, now))),
    streams.length > 1 &&
      el(
        "dl.tiles",
        {},
        tile(
          "Likeliest cause",
          name(suspect),
          alarms.some((each) => each.suspect)
            ? "others read as if it were wrong"
            : suspect === alarms[0].stream
              ? "it was the first to alarm"
              : "it was among the first to move",
          "alarm",
        ),
        tile("Began to move first", name(first.stream), firstMove(first, incident)),
        tile("Moved most", name(largest.stream), sizeOf(largest, incident)),
        tile("Alarms", whole(raised), `${counted(still, "stream")} still in alarm`),
      ),
  ];
}

/** Its streams, by onset or by size. Each leads to the stream's own chart. */
export function incidentFacts(incident, now) {
  const bySize = current().by === "size";
  const row = (mover) => {
    const alarm = firstAlarm(mover, incident);
    const name = withinAsset(mover.stream, incident);
    return el(
      "tr",
      { "data-key": mover.stream },
      el("td.name", {}, alarm ? el("a", { href: linkTo(alarm, alarm.id), "data-reveals": "" }, name) : name),
      el("td", { "data-name": "Began" }, moment(mover.began, alarm?.began_reading, now)),
      el("td", { "data-name": "What" }, firstMove(mover, incident)),
      el("td", { "data-name": "Size" }, sizeOf(mover, incident)),
      el(
        "td",
        { "data-name": "Alarms" },
        whole(mover.alarms),
        mover.open && el("span.open", {}, " still in alarm"),
      ),
    );
  };
  const order = (by, title, inUse) =>
    el(
      "th",
      { "aria-sort": inUse && (by ? "descending" : "ascending") },
      el("a", { href: linkWith({ by }) }, title),
    );
  const heads = [
    el("th", {}, "Stream"),
    order(null, "Began", !bySize),
    el("th", {}, "What"),
    order("size", "Size", bySize),
    el("th", {}, "Alarms"),
  ];
  return [
    el(
      "h3",
      {},
      counted(incident.streams.length, "stream"),
      " ",
      el(
        "span.dim",
        {},
        "how each began to move, and the size of its largest alarm in multiples of the usual noise (sd)",
      ),
    ),
    el("div.episodes", {}, tableOf(heads, (bySize ? largestOf(incident) : incident.streams).map(row))),
  ];
}
