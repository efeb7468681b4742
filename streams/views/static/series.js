// What is plotted of a stream: its readings, one field of its vectors, or its subgroups' means.
import { gapsOf, placeOf } from "./axes.js";
import { entry } from "./words.js";

/** The band is this many sd to each side of the baseline's mean. */
export const BAND = 3;
const COLUMNS = ["reading", "time", "value", "gaps", "expected", "number", "size", "centre", "low", "high"];

/** The names of the series that a stream has. */
export function seriesNames({ fields, panels, learned, plot }) {
  if (plot.expected && !panels.length) return ["Readings", "Distance from expected"];
  if (fields.length) return fields;
  if (!panels.length) return [learned?.kind === "counter" ? "Rate of the counter" : "Readings"];
  return panels[0].size ? [panels[0].title, "Single readings"] : [panels[0].title];
}

function lessExpected(plot) {
  const value = plot.value.map((each, i) => (plot.expected[i] === null ? null : each - plot.expected[i]));
  const none = value.map(() => null);
  return { ...plot, value, expected: null, centre: value.map(() => 0), low: none, high: none };
}

/** The series at `place` among those names. A panel has limits of its own, and may have a `second` below it. */
export function seriesOf(detail, place) {
  const { baseline, fields, plot, panels, steady } = detail;
  const field = fields.length ? place : 0;
  const panel = place === 0 && panels[0];
  const readings = { ...plot, value: plot.fields[fields[field]] ?? plot.value };
  const columns = panel || (plot.expected && !panels.length && place === 1 ? lessExpected(plot) : readings);
  const meansWithoutLimits = columns.size && (panel.low.at(-1) ?? panel.high.at(-1)) === null;
  let band = null;
  if (baseline && steady && (columns === readings || meansWithoutLimits)) {
    const mean = entry(baseline.mean, field);
    const reach = (BAND * entry(baseline.sd, field)) / Math.sqrt(columns.size?.at(-1) ?? 1);
    band = { mean, low: mean - reach, high: mean + reach, from: detail.baseline_from };
  }
  return {
    ...columns,
    gaps: gapsOf(columns),
    name: seriesNames(detail)[place],
    field,
    band,
    second: panel && panels[1],
    ofReadings: !columns.size && columns.value.at(-1) === readings.value.at(-1),
  };
}

/** The part of `series` between two readings. It has at least two points, if the whole has. */
export function partOf(series, [from, to]) {
  const end = Math.min(Math.max(placeOf(series.reading, to + 0.5), 2), series.reading.length);
  const start = Math.max(Math.min(placeOf(series.reading, from - 0.5), end - 2), 0);
  const cut = (column) => column?.slice(start, end);
  const cutAll = (columns) => ({
    ...columns,
    ...Object.fromEntries(COLUMNS.map((name) => [name, cut(columns[name])])),
    tracks: Object.fromEntries(Object.entries(columns.tracks).map(([side, shares]) => [side, cut(shares)])),
  });
  return {
    ...cutAll(series),
    band: series.band && series.reading[end - 1] >= series.band.from ? series.band : null,
    second: series.second && cutAll(series.second),
    reachesEnd: end >= series.reading.length,
  };
}
