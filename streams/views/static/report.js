// The report in a browser that runs scripts: a table of streams, any of them plotted, and every alarm a link.
import { current, isSame, linkTo, linkWith, moveTo, onMove } from "./address.js";
import { episodeTable } from "./alarms.js";
import { sparkline } from "./chart.js";
import { byId, el, show } from "./dom.js";
import { incidentFacts, incidentHead, incidentList } from "./incident.js";
import { NEEDS_ATTENTION, machineChips, machineFilter, machineTable } from "./machines.js";
import { badge, chips, monitorCard, tableOf } from "./parts.js";
import { axisOf, pictureIn } from "./picture.js";
import { plotsIn } from "./plots.js";
import { partOf, seriesOf } from "./series.js";
import { facts, headline } from "./stream.js";
import { OWN_ZONE, dated, moment, useZones, zoneSwitch } from "./times.js";
import { inSd, keyOf, titled, whole } from "./words.js";

const content = JSON.parse(byId("content").textContent);
const chartsByKey = new Map(content.charts.map((chart) => [keyOf(chart), chart]));
const plot = plotsIn(byId("plots"), [190, 100]);
const picture = content.incidents.length > 0 && pictureIn(byId("picture"));
const byName = new Intl.Collator("en", { numeric: true }).compare;
const incidentById = (wanted) => content.incidents.find(({ id }) => id === wanted);
/** Incidents, and streams with alarms, that are plotted on paper. */
const PRINTED = 20;
/** Readings that an incident's picture has before each stream's onset, and after its last clear. */
const AROUND_ONSET = 192;

const MACHINES_AT_FIRST = 20;

/** The table's columns, each with its class, its title and its order. The lines come worst first. */
const ORDERS = {
  name: ["name", "Stream", (a, b) => byName(titled(a), titled(b))],
  first: ["number.wide", "First alarm", (a, b) => (a.first ?? 1e9) - (b.first ?? 1e9)],
  moved: ["number", "Peak", (a, b) => Math.abs(b.moved) - Math.abs(a.moved)],
  alarms: ["number.count", "Alarms", (a, b) => b.alarms - a.alarms],
};

function lineOf(line, chosen) {
  const chart = chartsByKey.get(keyOf(line));
  return el(
    `tr.${line.condition}`,
    { "data-key": keyOf(line), "aria-current": line === chosen && "true" },
    el(
      "td.name",
      {},
      el("a", { href: linkTo(line), "data-reveals": "" }, titled(line)),
      el(
        "p",
        {},
        el("span.what", {}, line.what.replace(/^is |, and settled.*/g, "")),
        content.monitors.length > 1 && ` · ${line.monitor}`,
      ),
    ),
    el("td.recent", {}, chart && sparkline(chart)),
    el(
      "td.number.wide",
      {},
      line.first_time ? dated(line.first_time).slice(5, 16) : moment(null, line.first_reading),
    ),
    el(
      "td.number",
      { title: "The furthest that it went in an alarm, in multiples of its usual noise" },
      line.moved === null ? "–" : inSd(line.moved),
    ),
    el("td.number.count", {}, whole(line.alarms)),
  );
}

function showTable(chosen) {
  const { search = "", state, sort, reverse, machine } = current();
  const words = search.toLowerCase().split(/\s+/);
  const found = content.lines.filter(
    (line) =>
      (!machine || line.asset === machine) &&
      words.every((word) => titled(line).toLowerCase().includes(word)),
  );
  const counts = {};
  for (const { condition } of found) counts[condition] = (counts[condition] ?? 0) + 1;
  const lines = found.filter(({ condition }) => !state || condition === state);
  if (Object.hasOwn(ORDERS, sort)) lines.sort(ORDERS[sort][2]);
  if (reverse) lines.reverse();
  const heads = Object.entries(ORDERS).map(([name, [kind, title]]) => {
    const rising = (name === "name" || name === "first") === !reverse;
    const link = linkWith({ sort: name, reverse: name === sort && !reverse ? 1 : null });
    return el(
      `th.${kind}`,
      { "aria-sort": name === sort && (rising ? "ascending" : "descending") },
      el("a", { href: link }, title),
    );
  });
  show(
    byId("chips"),
    machineFilter(),
    chips(counts, state, (each) => linkWith({ state: each })),
  );
  show(
    byId("table"),
    lines.length
      ? tableOf(
          heads.toSpliced(1, 0, el("th.recent")),
          lines.map((line) => lineOf(line, chosen)),
        )
      : el("p.empty", {}, "No stream matches."),
    content.lines.length < content.streams &&
      el(
        "p.more",
        {},
        `The worst ${whole(content.lines.length)} of ${whole(content.streams)} streams are listed.`,
      ),
  );
}

function showMachines() {
  const { find = "", among, order, back, more } = current();
  const words = find.toLowerCase().split(/\s+/);
  const found = content.orders[Object.hasOwn(content.orders, order) ? order : "attention"]
    .map((place) => content.machines[place])
    .filter(({ asset }) => words.every((word) => asset.toLowerCase().includes(word)));
  const states = {};
  for (const { state } of found) states[state] = (states[state] ?? 0) + 1;
  const wanted = among === "attention" ? NEEDS_ATTENTION : [among];
  const rows = found.filter(({ state }) => !among || wanted.includes(state));
  const shown = (back ? rows.toReversed() : rows).slice(0, more ? Infinity : MACHINES_AT_FIRST);
  const unlisted = content.machine_count - content.machines.length;
  if (document.activeElement !== byId("find")) byId("find").value = find;
  byId("find").parentElement.hidden = false;
  show(byId("machine-chips"), machineChips(states));
  show(
    byId("machine-table"),
    rows.length ? machineTable(shown, null) : el("p.empty", {}, "No machine matches."),
    shown.length < rows.length &&
      el(
        "p.more",
        {},
        `The first ${whole(shown.length)} of ${whole(rows.length)}. `,
        el("a", { href: linkWith({ more: 1 }) }, "Show all"),
      ),
    unlisted > 0 && el("p.more", {}, `The calmest ${whole(unlisted)} are not listed.`),
  );
}

function storyOf(line, chart, chosen) {
  const stop =
    line.stopped &&
    `Its readings stop at ${moment(line.stopped.time, line.stopped.reading)}, before the others'. Nothing is known of it after that.`;
  return headline(chart, { condition: line.condition, what: line.what, warnings: [stop, chart.why], chosen });
}

const plotted = (line) => {
  const chart = line && chartsByKey.get(keyOf(line));
  return chart && { ...chart, missing: Math.min(line.stopped?.missing ?? 0, 0.6) };
};

function showStream(line, afresh) {
  const { stream, alarm } = current();
  const chart = plotted(line);
  const unplotted = line && [
    el("div.context", {}, badge(line.condition)),
    el("h2", {}, el("bdi", {}, titled(line)), " ", el(`span.what.${line.condition}`, {}, line.what)),
    el(
      "p.empty",
      {},
      "This report has no plot of it. To get one, run the command again with --columns and its name.",
    ),
  ];
  const absent = el(
    "p.empty",
    {},
    stream ? `This report lists no stream named ${stream}.` : "There is no stream to show.",
  );
  show(byId("headline"), chart ? storyOf(line, chart, alarm) : (unplotted ?? absent));
  plot(chart, alarm, afresh);
  show(byId("facts"), chart && facts(chart, alarm, null));
}

/** The readings of an incident's streams around their alarms, as far as the report has plots of them. */
function readingsOf(incident) {
  const axis = axisOf(incident);
  const began = Math.min(...incident.alarms.map((alarm) => alarm.began_reading));
  const ended = Math.max(...incident.alarms.map((alarm) => alarm.clear_reading ?? Infinity));
  return incident.streams.flatMap(({ stream }) => {
    const own = incident.alarms.filter((alarm) => alarm.stream === stream);
    const chart = own.length && chartsByKey.get(keyOf(own[0]));
    if (!chart) return [];
    // Streams that count their readings in step are drawn for all of the incident, and others for their own part.
    const isInStep =
      axis !== "time" || chart.readings === chartsByKey.get(keyOf(incident.alarms[0]))?.readings;
    const [from, to] = isInStep
      ? [began, ended]
      : [own[0].began_reading, own.at(-1).clear_reading ?? Infinity];
    const stretch = [from - AROUND_ONSET, to + AROUND_ONSET];
    const field = own[0].sizes?.field;
    const series = seriesOf(chart, Math.max(chart.fields.indexOf(field), 0));
    const { centre, low, high, number, reading, time, value, expected } = partOf(series, stretch);
    const limits = centre && [centre, low, high];
    return {
      stream,
      field,
      time: { time, reading, subgroup: number }[axis],
      value,
      expected,
      limits,
      ofMeans: number,
    };
  });
}

function showIncidents() {
  const [wanted, largest] = [current().incident, content.largest[0]].map(incidentById);
  const chosen = wanted ?? largest;
  byId("incident").hidden = false;
  show(byId("incident-list"), incidentList(content.incidents, chosen, null));
  show(byId("incident-head"), incidentHead(chosen, null));
  picture(chosen, readingsOf(chosen));
  show(byId("incident-facts"), incidentFacts(chosen, null));
}

/** On paper nothing can be clicked, so the largest incidents are all given in full. */
function incidentsForPaper() {
  const printed = content.largest.slice(0, PRINTED).map(incidentById);
  const some = printed.length < content.largest.length ? `The ${printed.length} largest` : "Each of them";
  byId("printed").replaceChildren(
    printed.length > 1 ? el("p.dim", {}, `${some} in full, from the largest down.`) : "",
  );
  for (const incident of printed) {
    const figure = el("figure.plots");
    const parts = [el("div.head", {}, incidentHead(incident, null)), figure, incidentFacts(incident, null)];
    byId("printed").append(el("article.card.incident", {}, parts));
    pictureIn(figure)(incident, readingsOf(incident));
  }
}

function showChosenInList() {
  const [list, row] = [byId("incident-list"), byId("incident-list").querySelector("[aria-current]")];
  list.scrollTop = Math.max(row.getBoundingClientRect().bottom - list.getBoundingClientRect().bottom, 0);
}

function showReport(link) {
  useZones(content.zone, OWN_ZONE, "UTC");
  const wanted = current();
  const name = wanted.stream;
  const named = name
    ? content.lines.filter(({ stream }) => stream === name)
    : content.lines.filter(({ asset }) => !wanted.machine || asset === wanted.machine);
  const line = named.find((each) => isSame(each, wanted)) ?? named[0];
  const reveals = link?.hasAttribute("data-reveals");
  if (document.activeElement !== byId("search")) byId("search").value = wanted.search ?? "";
  for (const time of document.querySelectorAll("time[datetime]")) show(time, dated(time.dateTime));
  if (picture) showIncidents();
  if (content.machines.length) showMachines();
  showTable(line);
  showStream(line, reveals);
  const under = content.monitors.length > 1 ? "monitor" : "stream";
  if (content.episodes.length)
    show(byId("episodes"), episodeTable(content.episodes, { chosen: wanted.alarm, named: under }));
  show(byId("zones"), content.timed && zoneSwitch());
  if (reveals) byId("headline").scrollIntoView({ block: "nearest" });
  if (link?.hasAttribute("data-opens")) byId("incident-head").scrollIntoView({ block: "nearest" });
}

/** On paper nothing can be clicked, so the worst streams are all plotted. */
function plotForPaper() {
  const lines = content.lines.filter((line) => line.alarms && plotted(line)).slice(0, PRINTED);
  byId("paper").replaceChildren();
  for (const line of lines) {
    const figure = el("figure.plots");
    byId("paper").append(el("article.card.stream", {}, storyOf(line, plotted(line)), figure));
    plotsIn(figure, [130, 70])(plotted(line));
  }
}

for (const name of ["search", "find"])
  byId(name)?.addEventListener("input", ({ target }) => {
    moveTo(linkWith({ [name]: target.value }));
    showReport();
  });
window.addEventListener("beforeprint", plotForPaper);
if (picture) window.addEventListener("beforeprint", incidentsForPaper);
window.addEventListener("afterprint", () =>
  ["paper", "printed"].forEach((id) => byId(id)?.replaceChildren()),
);
byId("unscripted").remove();
byId("explorer").hidden = false;
byId("explorer").classList.toggle("single", content.lines.length === 1);
byId("monitors").replaceChildren(...content.monitors.map(monitorCard));
onMove(showReport);
showReport();
if (picture) showChosenInList();
if (picture && current().stream) byId("headline").scrollIntoView();
