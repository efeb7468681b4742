// Incidents in words, on the page and in the report. `now` is null in a report.
import { current, linkTo, linkWith } from "./address.js";
import { placed, sizeWords } from "./alarms.js";
import { el } from "./dom.js";
import { tableOf, tile } from "./parts.js";
import { ago, clock, moment } from "./times.js";
import { SIDES, brief, counted, inSd, lasting, sentence, titled, whole } from "./words.js";

const VERDICTS = { real: "Real", false: "False", planned: "Planned" };

export const isOpen = ({ streams }) => streams.some(({ open }) => open);

export function withinAsset(stream, { asset }) {
  const rest = stream.slice(asset.length);
  return asset && stream.startsWith(asset) && /^[^\p{L}\p{N}]./u.test(rest) ? rest.slice(1) : stream;
}

/** How far a stream went at its peak. A stuck sensor or a state has no size. */
export const peakOf = ({ size, sizes }) =>
  size === null ? "" : `peak ${sizes?.of === "noise" ? timesUsual(size) : inSd(size)}`;
const timesUsual = (gain) => `${brief(Math.max(1 + gain, 0))} × usual`;

export const largestOf = ({ streams }) =>
  streams.toSorted((a, b) => Math.abs(b.size ?? 0) - Math.abs(a.size ?? 0));
const openedAt = ({ opened, alarms }, now) => placed(alarms[0].subgroup, opened, alarms[0].reading, now);
const nameOf = ({ asset, streams }) =>
  asset || (streams.length > 1 ? "The file's streams" : streams[0].stream);

const firstAlarm = ({ stream }, { alarms }) => alarms.find((each) => each.stream === stream);

const onsetOf = (alarm, now) =>
  placed(alarm.began_subgroup, alarm.began ?? alarm.time, alarm.began_reading, now);

/** What a stream is doing or did. An incident that an earlier release wrote has only its alarm's words. */
function changeOf(mover, incident) {
  const words = mover.change ?? firstAlarm(mover, incident)?.change ?? `had ${SIDES[mover.side]}`;
  return mover.open ? words : words.replace(/^is /, "was ");
}
const briefly = (mover, incident) => changeOf(mover, incident).replace(/^is /, "");

const ENDINGS = {
  superseded: "changed again, so a newer incident has its alarm",
  new_level: "had not come back, and its new level was taken as normal",
};

/** An incident can close while its stream is worse than ever. */
function whyClosed(incident) {
  const cleared = ({ clear_time, clear_reading }) => Date.parse(clear_time) || clear_reading;
  const [last] = incident.alarms.toSorted((a, b) => cleared(b) - cleared(a));
  const why = !isOpen(incident) && ENDINGS[last?.clear_reason];
  return why && `${withinAsset(last.stream, incident)} ${why}`;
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
    const [largest] = largestOf(incident);
    const what = [
      `${withinAsset(largest.stream, incident)}: ${briefly(largest, incident)}`,
      streams.length > 1 &&
        `${whole(streams.length)} streams moved, most likely because of ${withinAsset(suspect, incident)}`,
    ];
    return el(
      "li",
      { "data-key": id, "aria-current": id === chosen?.id && "true" },
      el("a", { href: linkWith({ incident: id }), "data-opens": "" }, nameOf(incident)),
      el("span.badges", {}, badgesOf(incident)),
      el("p", {}, [...what, whyClosed(incident)].filter(Boolean).join("; ")),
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
    `began at ${onsetOf(firstAlarm(incident.streams[0], incident) ?? alarms[0], now)}`,
    `first alarm at ${openedAt(incident, began)}`,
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
  const alone = `${titled(alarms[0])} ${changeOf(first, incident)}`;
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
        tile("Began to move first", name(first.stream), briefly(first, incident)),
        largest.size !== null && tile("Moved most", name(largest.stream), briefly(largest, incident)),
        tile("Alarms", whole(raised), `${counted(still, "stream")} still in alarm`),
      ),
  ];
}

const MEASURES = { expected: " against expected", rate: " in its rate" };
const TRENDS = { growing: ", still growing", recovering: ", recovering" };

/** A move without the figures that stand beside it. */
function gistOf(mover, incident) {
  const { sizes, side, open } = mover;
  if (!sizes || sizes.aside || (open && sizes.now === null)) return briefly(mover, incident);
  const field = sizes.field ? ` in ${sizes.field}` : "";
  const turned = incident.alarms.find((each) => each.stream === mover.stream && each.side === side);
  const when =
    turned && turned !== firstAlarm(mover, incident) ? ` from ${onsetOf(turned, incident.began)}` : "";
  const turns = side.startsWith("mean") && sizes.alarm * sizes.peak < 0;
  const way = turns ? `${sizes.alarm > 0 ? "a rise" : "a fall"}, then ${SIDES[side]}${when}` : SIDES[side];
  return way + field + (MEASURES[sizes.of] ?? "") + (TRENDS[sizes.trend] ?? "");
}

/** Its streams, by onset or by size. Each leads to the stream's own chart. */
export function incidentFacts(incident, now) {
  const bySize = current().by === "size";
  const sized = ({ sizes }, which) => {
    if ((sizes?.[which] ?? null) === null) return "–";
    const [units, sd] = sizeWords(sizes[which], sizes);
    return [
      units,
      " ",
      el("span.dim", {}, sizes.of === "noise" && sizes.sd ? timesUsual(sizes[which] / sizes.sd) : sd),
    ];
  };
  const latest = isOpen(incident) && (now ? "Now" : "At the end");
  const row = (mover) => {
    const alarm = firstAlarm(mover, incident);
    const name = withinAsset(mover.stream, incident);
    return el(
      "tr",
      { "data-key": mover.stream },
      el("td.name", {}, alarm ? el("a", { href: linkTo(alarm, alarm.id), "data-reveals": "" }, name) : name),
      el(
        "td",
        { "data-name": "Began" },
        alarm ? onsetOf(alarm, now ?? incident.began) : moment(mover.began, null, now),
      ),
      el("td", { "data-name": "What" }, gistOf(mover, incident)),
      el("td.size", { "data-name": "At alarm" }, sized(mover, "alarm")),
      el(
        "td.size",
        { "data-name": "Peak" },
        mover.sizes || !mover.size ? sized(mover, "peak") : inSd(mover.size),
      ),
      latest && el("td.size", { "data-name": latest }, sized(mover, "now")),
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
    el("th", {}, "At its first alarm"),
    order("size", "At its peak", bySize),
    latest && el("th", {}, latest),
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
        "how far each moved, averaged over its noise: in its own units, and in multiples of that noise (sd), which is less for a stream that others explain",
      ),
    ),
    el("div.episodes", {}, tableOf(heads, (bySize ? largestOf(incident) : incident.streams).map(row))),
  ];
}
