// What is drawn over a plot of readings: its limits, and marks for values that are off its scale.
import { widthOf } from "./axes.js";
import { shape } from "./dom.js";
import { across, dotsOf, stepsOf } from "./shapes.js";
import { figure } from "./words.js";

/** Hard limits apply to single readings. */
export const hardLimits = (detail, { series, values }) =>
  [
    ["high limit", detail.high],
    ["low limit", detail.low],
  ].filter(([, at]) => series.ofReadings && values.holds(at));

/** Labels at these heights, without those that would lie on an earlier one. */
const apart = (labels) =>
  labels.filter(({ y }, i) => labels.slice(0, i).every((other) => Math.abs(other.y - y) > 13));

/** A panel's centre line and limits, which may step, and the points that are beyond them. */
function panelLines({ series, values }, { order }) {
  const { value, centre, low, high, zones } = series;
  const line = (kind, column) =>
    shape(`path.${kind}`, {
      d: stepsOf(
        order,
        column.map((at) => (at === null ? null : values.y(at))),
      ),
    });
  const zone = (limit, share) =>
    limit.map((at, i) => (at === null ? null : centre[i] + (at - centre[i]) * share));
  const isBeyond = (at, i) => at !== null && (at > (high[i] ?? at) || at < (low[i] ?? at));
  return [
    zones && [low, high].map((limit) => [1 / 3, 2 / 3].map((share) => line("zone", zone(limit, share)))),
    line("centre", centre),
    [low, high].map((limit) => line("limit", limit)),
    shape("path.dots.beyond", {
      d: dotsOf(
        order,
        value.map((at, i) => (isBeyond(at, i) ? values.y(at) : null)),
      ),
    }),
  ];
}

export function limitMarks(detail, pane, frame) {
  const { series, values, top } = pane;
  const hard = hardLimits(detail, pane);
  const [high, low, centre] = [series.high, series.low, series.centre].map(
    (column) => column?.at(-1) ?? null,
  );
  const digits = Math.abs((high ?? low ?? centre) - centre) / 10;
  const labels = [
    ...[
      ["upper limit", high],
      ["lower limit", low],
    ].map(([name, at]) => [`${name} ${figure(at, digits)}`, at]),
    ...hard.map(([name, at]) => [`${name} ${at}`, at]),
  ]
    .filter(([, at]) => values.holds(at))
    .map(([text, at]) => ({ text, y: Math.max(values.y(at) - 4, top + 6) }));
  // The labels give the latest limits, so they stand at the right if the limits have changed.
  const stepped = [series.high, series.low].some((column) => column && column[0] !== column.at(-1));
  const [kind, x] = stepped ? ["text.mark.end", frame.end - 4] : ["text.mark", frame.left + 4];
  return [
    series.centre && panelLines(pane, frame),
    hard.map(([, at]) => across("limit", frame, values.y(at))),
    apart(labels).map(({ y, text }) => shape(kind, { x, y }, text)),
  ];
}

export function offScale({ series, values, top }, { order, left, right }) {
  const taken = new Map();
  return series.value.map((value, i) => {
    if (value === null || values.holds(value)) return null;
    const [x, y, label] = [order.xs[i], values.y(value), String(Number(value.toPrecision(6)))];
    const inward = y === top ? 1 : -1;
    const start = x + 8 + widthOf(label) > right ? x - 8 - widthOf(label) : x + 8;
    const fits = start > (taken.get(inward) ?? left);
    if (fits) taken.set(inward, start + widthOf(label) + 20);
    return [
      shape("path.wild", { d: `M${x} ${y}l-4 ${7 * inward}h8z` }),
      fits && shape("text.wild", { x: start, y: y + 4 + 6 * inward }, label),
    ];
  });
}
