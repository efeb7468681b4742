// A stream's two plots on one axis: its readings, and below them its chart's statistics as shares of their limits.
import { orderAxis, valueAxis } from "./axes.js";
import { shape } from "./dom.js";
import { spansOf } from "./episodes.js";
import { SIDES, dated, first, titled, whole } from "./words.js";

/** The baseline's band is this many sd to each side, and a statistic is drawn up to this share of its limit. */
const BAND = 3;
const CEILING = 1.6;
/** Onsets are marked if there are no more episodes than this. */
const FEW = 30;
/** Pixels for a caption's height, and for the width of an onset's label. */
const CAPTION = 26;
const ONSET_ROOM = 104;

const familyOf = (side) => side.split("_")[0];
const signOf = (side) => (side.endsWith("down") ? -1 : 1);
const across = (kind, { left, right }, y) => shape(`line.${kind}`, { x1: left, x2: right, y1: y, y2: y });
export const upright = (kind, x, top, bottom) => shape(`line.${kind}`, { x1: x, x2: x, y1: top, y2: bottom });
const box = (kind, left, right, top, bottom) =>
  shape(`rect.${kind}`, { x: left, width: Math.max(right - left, 0), y: top, height: bottom - top });

function pathOf({ xs, gaps }, ys) {
  return xs
    .map(
      (x, i) => `${i && !gaps[i] ? "L" : "M"}${x.toFixed(1)} ${ys[i].toFixed(1)}${i && !gaps[i] ? "" : "h0"}`,
    )
    .join("");
}

/** A followed level has no one band; each episode shows the level before it instead. */
function bandOf({ baseline, learned }) {
  if (!baseline || learned?.level === "free") return null;
  const [mean, sd] = [first(baseline.mean), first(baseline.sd)];
  return { mean, low: mean - BAND * sd, high: mean + BAND * sd };
}

export function frameOf(detail, width, heights) {
  const band = bandOf(detail);
  const upper = { top: CAPTION + 16, bottom: CAPTION + 16 + heights[0] };
  const lower = { top: upper.bottom + CAPTION + 12, bottom: upper.bottom + CAPTION + 12 + heights[1] };
  const values = valueAxis(
    [...detail.plot.value, ...(band ? [band.low, band.high] : [])],
    upper.bottom,
    upper.top,
  );
  const left = 12 + 6.8 * Math.max(5, ...values.ticks.map(({ label }) => label.length));
  const right = width - 6;
  return { band, upper, lower, values, left, right, width, order: orderAxis(detail.plot, left, right) };
}

function caption(frame, y, title, keys) {
  const words = keys.filter(Boolean).map(([kind, text]) => shape(`tspan.key.${kind}`, { dx: 14 }, text));
  return shape("text.caption", { x: frame.left, y }, title, words);
}

function readingsPlot(detail, frame) {
  const { band, values, order, upper, left } = frame;
  const bounds = [
    ["low", detail.low],
    ["high", detail.high],
  ].filter(([, at]) => at !== null && values.holds(at));
  const title = detail.fields.length ? `Readings of ${detail.fields[0]}` : "Readings";
  return [
    caption(frame, 14, title, [band && ["baseline", `▬ baseline ± ${BAND} sd`]]),
    values.ticks.map(({ value, label }) => [
      across("grid", frame, values.y(value)),
      shape("text.tick.end", { x: left - 8, y: values.y(value) + 4 }, label),
    ]),
    band && [
      across("edge", frame, values.y(band.high)),
      across("edge", frame, values.y(band.low)),
      across("centre", frame, values.y(band.mean)),
    ],
    bounds.map(([name, at]) => [
      across("limit", frame, values.y(at)),
      shape("text.mark", { x: left + 4, y: values.y(at) - 4 }, `${name} ${at}`),
    ]),
    shape("path.readings", { d: pathOf(order, detail.plot.value.map(values.y)) }),
    order.gaps.map(
      (gap, i) => gap && upright("gap", (order.xs[i] + order.xs[i - 1]) / 2, upper.top, upper.bottom),
    ),
  ];
}

/** Upward sides rise and downward sides fall, so for `mv` this is the combined plot of M and V. */
function statisticsPlot(detail, frame) {
  const { lower, order, left } = frame;
  const sides = Object.keys(detail.plot.tracks);
  const signs = [...new Set(sides.map(signOf))];
  const [low, high] = [-1, 1].map((sign) => (signs.includes(sign) ? sign * CEILING : 0));
  const y = (share) => lower.bottom + ((share - low) / (high - low)) * (lower.top - lower.bottom);
  const names = detail.chart === "mv" ? { mean: "M, mean", spread: "V, spread" } : {};
  const keys = [...new Set(sides.map(familyOf))].map((family) => [family, `━ ${names[family] ?? family}`]);
  return [
    caption(
      frame,
      lower.top - 10,
      frame.width < 480 ? "Evidence" : "Evidence, as a share of the limit",
      keys,
    ),
    across("grid", frame, y(0)),
    shape("text.tick.end", { x: left - 8, y: y(0) + 4 }, "0"),
    sides.toReversed().map((side) => {
      const ys = detail.plot.tracks[side].map((share) => y(signOf(side) * Math.min(share, CEILING)));
      const d = pathOf(order, ys);
      const area = `M${order.xs[0]} ${y(0)}${d.replaceAll("M", "L")}V${y(0)}`;
      return shape(
        `g.${familyOf(side)}`,
        { "data-side": side },
        shape("path.area", { d: area }),
        shape("path.track", { d }),
      );
    }),
    signs.map((sign) => [
      across("limit", frame, y(sign)),
      shape("text.mark.end", { x: left - 8, y: y(sign) + 4 }, sign > 0 ? "limit ↑" : "limit ↓"),
    ]),
  ];
}

/** What lies behind the lines: the baseline's band, its readings, and each episode from its onset to its clear. */
function shading(detail, frame, spans) {
  const { band, values, order, upper, lower, left, right } = frame;
  const learned = detail.learning ? detail.readings - 1 : detail.charted_from - 1;
  const both = (kind, from, to) => [upper, lower].map(({ top, bottom }) => box(kind, from, to, top, bottom));
  return [
    band && box("band", left, right, values.y(band.high), values.y(band.low)),
    learned > detail.plot.reading[0] && [
      both("learning", left, order.x(learned)),
      order.x(learned) - left > 60 && shape("text.tick", { x: left + 6, y: lower.top + 12 }, "learning"),
    ],
    spans.map(({ onset, raised, end }) => [
      both("building", order.x(onset), order.x(raised ?? onset)),
      both("episode", order.x(raised ?? onset), order.x(end)),
    ]),
  ];
}

function marks(detail, frame, spans) {
  const { order, upper, lower, values } = frame;
  const from = detail.plot.reading[0];
  let labelled = Infinity;
  return spans.toReversed().map(({ onset, raised, end, side, was, estimate, estimatedTo, began }) => {
    const x = order.x(onset);
    const level = (kind, mean, to) =>
      values.holds(first(mean)) && across(kind, { left: x, right: order.x(to) }, values.y(first(mean)));
    const xRaised = raised !== null && raised >= from && order.x(raised);
    const labels = onset >= from && x > ONSET_ROOM && x < labelled - ONSET_ROOM && spans.length <= FEW;
    if (labels) labelled = x;
    return [
      onset >= from &&
        spans.length <= FEW &&
        [upper, lower].map(({ top, bottom }) => upright("onset", x, top, bottom)),
      labels &&
        shape(
          "text.mark.end",
          { x: x - 8, y: upper.top - 5 },
          `began ${began ? dated(began).slice(11) : whole(onset)}`,
        ),
      !frame.band && level("centre", was, end),
      familyOf(side) === "mean" && level("estimate", estimate, estimatedTo),
      xRaised &&
        shape(
          "path.raised",
          { d: `M${xRaised} ${upper.top}l-5 -9h10z` },
          shape("title", {}, `Alarm: ${SIDES[side]}`),
        ),
    ];
  });
}

export function drawing(detail, frame) {
  const { lower, order, width } = frame;
  const spans = spansOf(detail).filter(({ end }) => end >= detail.plot.reading[0]);
  return shape(
    "svg",
    {
      viewBox: `0 0 ${width} ${lower.bottom + 24}`,
      role: "img",
      "aria-label": `The chart of ${titled(detail)}`,
    },
    shading(detail, frame, spans),
    readingsPlot(detail, frame),
    statisticsPlot(detail, frame),
    marks(detail, frame, spans),
    order.ticks.map(
      ({ x, label }) =>
        x < width - 3.4 * label.length && shape("text.tick.middle", { x, y: lower.bottom + 17 }, label),
    ),
  );
}

/** A small plot of a row's latest readings against its baseline. */
export function sparkline({ recent, baseline }) {
  if (recent.length < 2) return null;
  const [mean, sd] = baseline ? [first(baseline.mean), first(baseline.sd)] : [recent[0], 0];
  const { y } = valueAxis([...recent, mean - BAND * sd, mean + BAND * sd], 32, 0);
  const order = { xs: recent.map((_, i) => (i * 96) / (recent.length - 1)), gaps: [] };
  return shape(
    "svg.spark",
    { viewBox: "0 0 96 32", "aria-hidden": "true" },
    baseline && across("centre", { left: 0, right: 96 }, y(mean)),
    shape("path", { d: pathOf(order, recent.map(y)) }),
  );
}
