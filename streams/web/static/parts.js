// The pieces that the page and the report have in common.
import { el, shape } from "./dom.js";
import { STATES, counted, first, lasting, measured, roughly, sentence, whole } from "./words.js";

export const badge = (state) => el(`span.badge.${state}`, {}, STATES[state]);

export const streamsIn = (monitors, state) => monitors.reduce((sum, { states }) => sum + states[state], 0);
export const allStreams = (monitors) =>
  Object.keys(STATES).reduce((sum, state) => sum + streamsIn(monitors, state), 0);

export function bar(share, kind) {
  return shape(
    `svg.bar.${kind}`,
    { "aria-hidden": "true" },
    shape("rect.trough", { width: "100%", height: "100%" }),
    shape("rect", { width: `${(Math.min(share, 1) * 100).toFixed(1)}%`, height: "100%" }),
  );
}

/** `heads` are `th` elements, and `rows` are `tr`. */
export const tableOf = (heads, rows) =>
  el("table", {}, el("thead", {}, el("tr", {}, heads)), el("tbody", {}, rows));

export const tile = (name, value, note, kind = "plain") =>
  el(`div.tile.${kind}`, {}, el("dt", {}, name), el("dd", {}, value), el("dd.note", {}, note));

export const allowance = (budgeted) => (budgeted ? `budget: ${roughly(budgeted)} false` : "no budget spent");

/** What a stream's baseline learned and why, and whatever puts its budget in doubt. */
export function notesOf(detail) {
  const { baseline, learned, fields } = detail;
  const components = fields.map((field, i) => {
    const one = baseline && { mean: [baseline.mean].flat()[i], sd: [baseline.sd].flat()[i] };
    return one && el("li", {}, `${field}: mean ${measured(one.mean, one)}, sd ${measured(one.sd, one)}`);
  });
  const pace = `It sends every ${lasting(detail.interval)}, not at the pace that its limits were designed for, so its budget in time is off`;
  const notes = (learned?.notes ?? []).map((note) => el("li", {}, sentence(note)));
  const items = [detail.off_pace && el("li.doubt", {}, pace), ...components, ...notes].filter(Boolean);
  return items.length > 0 && el("ul.notes", {}, items);
}

export function baselineTile({ baseline, learning, learned, fields }) {
  if (learning)
    return tile("Baseline", "Learning", `${whole(learning.readings)} of ${whole(learning.of)} readings`);
  const name = fields.length
    ? `Baseline of ${fields[0]}`
    : learned.level === "free"
      ? "Followed level"
      : "Baseline";
  return tile(name, measured(first(baseline.mean), baseline), `sd ${measured(first(baseline.sd), baseline)}`);
}

export function monitorCard(monitor) {
  return el(
    "article.card.monitor",
    {},
    el(
      "header",
      {},
      el("h3", {}, monitor.name),
      el(
        "span.dim",
        {},
        `${monitor.chart} · ${monitor.severity} · ${counted(allStreams([monitor]), "stream")}`,
      ),
      el(
        "span.score",
        {},
        el("strong", {}, counted(monitor.raised, "alarm")),
        ` · ${allowance(monitor.budgeted)}`,
      ),
    ),
    el(
      "ul.notes",
      {},
      monitor.doubts.map((doubt) => el("li.doubt", {}, sentence(doubt))),
      (monitor.promise ?? ["working out its promise…"]).map((line) => el("li", {}, sentence(line))),
    ),
  );
}
