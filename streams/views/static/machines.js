// The fleet by machine, on the page and in the report: which need attention, and why. `now` is null in a report.
import { current, linkWith } from "./address.js";
import { el } from "./dom.js";
import { withinAsset } from "./incident.js";
import { badge, chips, tableOf } from "./parts.js";
import { ago, moment } from "./times.js";
import { CONDITIONS, brief, counted, whole } from "./words.js";

export const NEEDS_ATTENTION = ["alarm", "stale", "unwatched", "doubtful"];
const COURSES = { growing: "↗ Getting worse", steady: "→ Steady", recovering: "↘ Recovering" };
const MACHINE_COLUMNS = {
  name: "Machine",
  attention: "State",
  incidents: "Incidents",
  trend: "Trend",
  apart: "Unlike its peers",
  not_watched: "Not really watched",
};

export const machineName = (asset) => asset || "Streams with no asset";
export const needingAttention = (states) => NEEDS_ATTENTION.reduce((sum, each) => sum + (states[each] ?? 0), 0);

/** A link to a machine's streams, or to one of them, which forgets what else was chosen among streams. */
function streamsOf({ asset }, { stream, monitor } = {}) {
  const forgotten = { search: null, state: null, only: null, recipe: null, alarm: null, more: null };
  return linkWith({ ...forgotten, view: "streams", machine: asset, stream, monitor });
}

const sensorLink = (machine, sensor) =>
  el(
    "a",
    { href: streamsOf(machine, sensor), "data-reveals": "" },
    el("bdi", {}, withinAsset(sensor.stream, machine)),
  );

function incidentsOf({ asset, incidents, open, closed }, now) {
  const link = (changes, text) =>
    el("a", { href: linkWith({ view: "incidents", ...changes }), "data-opens": "" }, text);
  const others = [
    open > incidents.length && `${whole(open - incidents.length)} more open`,
    closed && `${whole(closed)} closed`,
  ].filter(Boolean);
  return [
    incidents.map(({ id, change, opened, acknowledged, verdict }) =>
      el(
        "p",
        {},
        link({ incident: id }, change),
        el("small", {}, opened && (now ? ago(opened, now) : moment(opened)), verdict ? ` · judged ${verdict}` : acknowledged && " · acknowledged"),
      ),
    ),
    others.length > 0 && el("p.dim", {}, now ? link({ asset, incident: null }, others.join(", ")) : others.join(", ")),
  ];
}

const oddityOf = (machine, { offset, spread, ...sensor }) =>
  el(
    "p",
    {},
    sensorLink(machine, sensor),
    ` runs ${brief(Math.abs(offset))} ${offset > 0 ? "higher" : "lower"}`,
    el("small", {}, `its peers differ by about ${Number(spread.toPrecision(2))}`),
  );

function unseenOf(machine) {
  const { sensors, not_watched, streams } = machine;
  const [[state, count] = [], ...rest] = Object.entries(streams);
  const words = (each) =>
    each === "unexplained"
      ? el("span.doubt", {}, "has no expected value")
      : el(`span.${each}.said`, {}, CONDITIONS[each].toLowerCase());
  if (not_watched > 1 && !rest.length && sensors[0].state === state) return el("p", {}, `all ${whole(count)} `, words(state));
  return [
    sensors.map((sensor) => el("p", {}, sensorLink(machine, sensor), " ", words(sensor.state))),
    not_watched > sensors.length && el("p.dim", {}, `and ${whole(not_watched - sensors.length)} more`),
  ];
}

function machineRow(machine, now) {
  const { asset, state, streams, trend, apart } = machine;
  const total = Object.values(streams).reduce((sum, count) => sum + count, 0);
  const cell = (name, ...content) => el(`td.of-${name}`, { "data-name": MACHINE_COLUMNS[name] }, content);
  return el(
    `tr.${state}`,
    { "data-key": `/${asset}` },
    cell(
      "name",
      el("a", { href: streamsOf(machine), "data-reveals": "" }, el("bdi", {}, machineName(asset))),
      el("small", {}, total ? counted(total, "stream") : "its streams are out of sight"),
    ),
    cell("attention", badge(state)),
    cell("incidents", incidentsOf(machine, now)),
    cell("trend", trend && el(`span.${trend}`, {}, COURSES[trend])),
    cell(
      "apart",
      apart.map((each) => oddityOf(machine, each)),
    ),
    cell("not_watched", unseenOf(machine)),
  );
}

/** `find`, `among`, `order` and `back` in the address search, filter, sort and reverse the machines. */
export function machineTable(machines, now) {
  const { order = "attention", back } = current();
  const head = ([name, title]) =>
    el(
      `th.of-${name}`,
      { "aria-sort": name === order && ((name === "name") === !back ? "ascending" : "descending") },
      el("a", { href: linkWith({ order: name, back: name === order && !back ? 1 : null }) }, title),
    );
  const table = tableOf(
    Object.entries(MACHINE_COLUMNS).map(head),
    machines.map((each) => machineRow(each, now)),
  );
  table.classList.toggle("alike", order !== "apart" && !machines.some(({ apart }) => apart.length));
  return table;
}

export function machineChips(states) {
  const linkFor = (among) => linkWith({ among, more: null });
  const [all, ...each] = chips(states, current().among, linkFor);
  const urgent = el(
    `a.chip.${states.alarm ? "alarm" : needingAttention(states) ? "stale" : "idle"}`,
    { href: linkFor("attention"), "data-key": "attention", "aria-current": current().among === "attention" && "true" },
    el("strong", {}, whole(needingAttention(states))),
    "Need attention",
  );
  return [all, urgent, each];
}

/** Says that only one machine's streams are listed, if that is so. */
export function machineFilter() {
  const { machine } = current();
  return (
    machine &&
    el(
      "a.chip.all",
      { href: linkWith({ machine: null }), "data-key": "machine", "aria-current": "true", title: "Show all machines' streams" },
      "Only ",
      el("strong", {}, el("bdi", {}, machine)),
      "✕",
    )
  );
}
