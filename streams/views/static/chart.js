// A stream's two plots on one axis: its readings, and below them the evidence of a change as a share of the limit.
import { orderAxis, tameRange, valueAxis, widthOf } from "./axes.js";
import { shape } from "./dom.js";
import { limitMarks, offScale } from "./limits.js";
import { episodeMarks, episodeShading } from "./marks.js";
import { across, box, dotsOf, pathOf, upright } from "./shapes.js";
import { BAND } from "./series.js";
import { entry, titled } from "./words.js";

/** Evidence is drawn up to this share of its limit. */
const CEILING = 1.6;
/** Pixels above the readings for the marks of alarms, and between the plots for a caption. */
const HEAD = 30;
const CAPTION = 32;
/** Each point gets a dot if it has this many pixels to itself. */
const DOT_ROOM = 7;

export const familyOf = (side) => side.split("_")[0];
const signOf = (side) => (side.endsWith("down") ? -1 : 1);

/** A series with its place and its scale. */
function paneOf(series, top, height) {
  const { value, expected, band, centre, low, high } = series;
  const ranges = [value, expected, centre, low, high].map(
    (column) => column?.filter((each) => each !== null) ?? [],
  );
  const held = [
    ...ranges.flatMap((known) => (known.length ? tameRange(known) : [])),
    ...(band ? [band.low, band.high] : []),
  ];
  return {
    series,
    top,
    bottom: top + height,
    values: valueAxis(held.length ? held : [0], top + height, top),
  };
}

/** Where everything goes. `missing` is the share of the axis after the stream stopped. */
export function frameOf(series, width, heights, missing) {
  const upper = paneOf(series, HEAD, heights[0]);
  const panes = series.second ? [upper, paneOf(series.second, upper.bottom + CAPTION, heights[1])] : [upper];
  const top = panes.at(-1).bottom + CAPTION;
  const lower = { top, bottom: top + heights[1] };
  const labels = panes.flatMap(({ values }) => values.ticks.map(({ label }) => label));
  const left = 10 + Math.max(...["limit ↑", ...labels].map(widthOf));
  const right = width - 6;
  const end = right - (right - left) * missing;
  const order = orderAxis(series, left, end);
  return {
    upper,
    lower,
    panes,
    values: upper.values,
    left,
    right,
    end,
    width,
    height: lower.bottom + 24,
    order,
  };
}

function readingsPlot(detail, pane, frame) {
  const { order, left, end } = frame;
  const { series, values, top, bottom } = pane;
  const heights = (column) => column.map((value) => (value === null ? null : values.y(value)));
  const ys = heights(series.value);
  return [
    pane !== frame.upper && shape("text.caption", { x: left, y: top - 8 }, series.title),
    values.ticks.map(({ value, label }) => [
      across("grid", frame, values.y(value)),
      shape("text.tick.end", { x: left - 8, y: values.y(value) + 4 }, label),
    ]),
    series.band && across("centre", { left: order.x(series.band.from), right: end }, values.y(series.band.mean)),
    series.expected && shape("path.expected", { d: pathOf(order, heights(series.expected)) }),
    shape("path.readings", { d: pathOf(order, ys) }),
    ys.length * DOT_ROOM < end - left && shape("path.dots", { d: dotsOf(order, ys) }),
    order.gaps.map(
      (gap, i) => gap && i > 0 && upright("gap", (order.xs[i] + order.xs[i - 1]) / 2, top, bottom),
    ),
    offScale(pane, frame),
    limitMarks(detail, pane, frame),
  ];
}

/** Upward sides rise and downward sides fall, so for `mv` this is the combined plot of M and V. */
function evidencePlot({ tracks }, frame) {
  const { lower, order, left } = frame;
  const sides = Object.keys(tracks);
  const signs = [...new Set(sides.map(signOf))];
  const [low, high] = [-1, 1].map((sign) => (signs.includes(sign) ? sign * CEILING : 0));
  const y = (share) => lower.bottom + ((share - low) / (high - low)) * (lower.top - lower.bottom);
  const caption =
    frame.width < 560 ? "Evidence of a change" : "Evidence of a change: an alarm is raised at the limit";
  return [
    shape("text.caption", { x: left, y: lower.top - 8 }, caption),
    across("grid", frame, y(0)),
    shape("text.tick.end", { x: left - 8, y: y(0) + 4 }, "0"),
    sides.toReversed().map((side) => {
      const d = pathOf(
        order,
        tracks[side].map((share) => y(signOf(side) * Math.min(share, CEILING))),
      );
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

/** The stretches in which nothing was charted: while the baseline was learned, and after the stream stopped. */
function uncharted(detail, { reading }, { order, panes, lower, end, right }) {
  const stretch = (kind, from, to, label) => [
    [...panes, lower].map(({ top, bottom }) => box(kind, from, to, top, bottom)),
    to - from > widthOf(label) + 8 && shape("text.tick", { x: from + 5, y: lower.top + 12 }, label),
  ];
  return [
    detail.learned_from
      .filter(([from, to]) => to >= reading[0] && from <= reading.at(-1))
      .map(([from, to]) => stretch("learning", order.x(from), order.x(to), "learning")),
    end < right && stretch("missing", end, right, "no readings"),
  ];
}

/** `episodes` are those in view, and `chosen` is the id of the one being inspected. */
export function drawing(detail, series, frame, episodes, chosen) {
  const { lower, order, values, width, height, end } = frame;
  const { band } = series;
  return shape(
    "svg",
    { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": `The chart of ${titled(detail)}` },
    episodeShading(episodes, frame),
    band && box("band", order.x(band.from), end, values.y(band.high), values.y(band.low)),
    uncharted(detail, series, frame),
    frame.panes.map((pane) => readingsPlot(detail, pane, frame)),
    evidencePlot(series, frame),
    episodeMarks(detail, series, frame, episodes, chosen),
    order.ticks.map(
      ({ x, label }) =>
        x + widthOf(label) / 2 < width && shape("text.tick.middle", { x, y: lower.bottom + 17 }, label),
    ),
  );
}

/** A small plot of a row's readings against its baseline. */
export function sparkline({ recent, baseline }) {
  if (recent.length < 2) return null;
  const [mean, sd] = baseline ? [entry(baseline.mean), entry(baseline.sd)] : [recent[0], 0];
  const { y } = valueAxis([...tameRange(recent), mean - BAND * sd, mean + BAND * sd], 32, 0);
  const order = { xs: recent.map((_, i) => (i * 96) / (recent.length - 1)), gaps: [] };
  return shape(
    "svg.spark",
    { viewBox: "0 0 96 32", "aria-hidden": "true" },
    baseline && across("centre", { left: 0, right: 96 }, y(mean)),
    shape("path", { d: pathOf(order, recent.map(y)) }),
  );
}
