// The small pieces that the page and the report have in common.
import { el, shape } from "./dom.js";
import { CONDITIONS, STATES, counted, roughly, sentence, whole } from "./words.js";

export const badge = (state) => el(`span.badge.${state}`, {}, CONDITIONS[state]);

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

export const bullets = (lines) =>
  lines.length > 0 &&
  el(
    "ul.notes",
    {},
    lines.map((line) => el("li", {}, sentence(line))),
  );

export const toggle = (title, ...content) =>
  el("details", { "data-key": title }, el("summary", {}, title), content);

/** Every alarm counts, though the budget covers only the chart's own. */
export const alarmsOf = ({ raised, hard_alarms }) => raised + hard_alarms;

/** The budget of `auto` counts incidents, so it says nothing of alarms. */
export function alarmsNote({ chart, budgeted, hard_alarms }) {
  const chance = budgeted < 0.01 ? "none expected by chance" : `${roughly(budgeted)} expected by chance`;
  return [hard_alarms > 0 && `${whole(hard_alarms)} at a hard limit`, chart !== "auto" && budgeted > 0 && chance]
    .filter(Boolean)
    .join(", ");
}

/** Links that filter a table: `counts` has a number for each state. */
export function chips(counts, chosen, linkFor) {
  const chip = (state, count, name) =>
    el(
      `a.chip.${state ?? "all"}`,
      { href: linkFor(state), "data-key": name, "aria-current": chosen === state && "true" },
      el("strong", {}, whole(count)),
      name,
    );
  const states = Object.keys(CONDITIONS).filter((state) => counts[state] || state === chosen);
  return [
    chip(
      undefined,
      Object.values(counts).reduce((sum, count) => sum + count, 0),
      "All",
    ),
    states.map((state) => chip(state, counts[state] ?? 0, CONDITIONS[state])),
  ];
}

/** The alarms that it has ever raised, once any have a verdict or a relearn has started the count above again. */
function auditOf({ audit, audit_budgeted, raised }) {
  if (audit.unjudged === raised && !audit.real && !audit.planned && !audit.false) return null;
  const counts = ["false", "real", "planned", "unjudged"].map((kind) => `${whole(audit[kind])} ${kind}`);
  const allowed = audit_budgeted > 0 && ` The budget allows ${roughly(audit_budgeted)} false.`;
  return el("p.audit", {}, `All its alarms so far: ${counts.join(", ")}.`, allowed);
}

function incidentAudit(audit) {
  const { budgeted, expected } = audit;
  const kinds = ["false", "real", "planned", "unjudged"].filter((kind) => audit[kind]);
  const raised = kinds.reduce((sum, kind) => sum + audit[kind], 0);
  return [
    tile("Budgeted", roughly(budgeted), "false incidents so far"),
    tile("Expected", roughly(expected), "as forecast beforehand"),
    tile("Raised", whole(raised), kinds.map((kind) => `${whole(audit[kind])} ${kind}`).join(", ")),
  ];
}

export function monitorCard(monitor) {
  const note = alarmsNote(monitor);
  const unpromised = monitor.findings.some(({ code }) => code === "no_promise");
  return el(
    "article.card.monitor",
    { "data-key": monitor.name },
    el(
      "header",
      {},
      el("h3", {}, `Monitor “${monitor.name}”`),
      el("span.dim", {}, counted(allStreams([monitor]), "stream")),
      el("span.score", {}, el("strong", {}, counted(alarmsOf(monitor), "alarm")), note && ` · ${note}`),
    ),
    monitor.incident_audit ? el("dl.tiles", {}, incidentAudit(monitor.incident_audit)) : auditOf(monitor),
    monitor.findings.map(({ severity, text }) => el(`p.finding.${severity}`, {}, text)),
    el("p.promise", {}, monitor.summary ?? (!unpromised && "Its promise is being worked out…")),
    toggle("Technical details", bullets([`severity: ${monitor.severity}`, ...(monitor.promise ?? [])])),
  );
}
