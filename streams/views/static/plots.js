// A stream's plots in the page: which part is in view, and the figures under the pointer.
import { current } from "./address.js";
import { placeOf } from "./axes.js";
import { drawing, frameOf } from "./chart.js";
import { el, shape, show } from "./dom.js";
import { listenTo } from "./gestures.js";
import { legend } from "./legend.js";
import { extentOf } from "./marks.js";
import { partOf, seriesNames, seriesOf } from "./series.js";
import { box, upright } from "./shapes.js";
import { clock, dated, isFine, zone } from "./times.js";
import { SIDES, figure, keyOf, measured, percent, whole } from "./words.js";

/** Points in the narrowest view, and at least how many are shown on each side of a chosen episode. */
const NARROWEST = 8;
const AROUND = 30;
const HINT = "Drag to zoom. Keys: + and - zoom, arrows move, Shift and an arrow reads a value, 0 goes back.";

function tooltip(detail, series, frame, i) {
  const { reading, time, value, tracks, expected, number, size, field, second } = series;
  const x = frame.order.xs[i];
  const line = (text) => el("span", {}, text);
  return el(
    `div.tip.${x > frame.width / 2 ? "left" : "right"}`,
    { role: "status" },
    el("strong", {}, series.title && !size ? figure(value[i]) : measured(value[i], detail.baseline, field)),
    second && line(`${second.title.toLowerCase()}: ${figure(second.value[i])}`),
    expected?.[i] != null && line(`expected ${measured(expected[i], detail.baseline, field)}`),
    time[i] !== null && line(dated(time[i], isFine(detail))),
    line(
      size
        ? `subgroup${number ? ` ${whole(number[i])}` : ""}, mean of ${size[i]}`
        : `reading ${whole(reading[i])}`,
    ),
    Object.entries(tracks).map(
      ([side, shares]) =>
        shares[i] > 0 && line(`evidence of ${SIDES[side]}: ${percent(shares[i])} of the limit`),
    ),
  );
}

function rangeWords(detail, { reading, time, number, gaps, stride, size }, { order }) {
  const [from, to] = [0, -1].map((end) => whole((number ?? reading).at(end)));
  const isThinned = (now, i) =>
    i > 0 && !gaps[i] && (number ? number[i] - number[i - 1] : now - reading[i - 1]) > 1;
  const thinned = stride > (size?.at(-1) ?? 1) && reading.some(isThinned);
  return [
    order.timed
      ? `${dated(time[0], isFine(detail))} to ${clock(time.at(-1), time[0], isFine(detail))}, ${zone()}.`
      : `${number ? "Subgroups" : "Readings"} ${from} to ${to}.`,
    thinned && ` Away from alarms, only the extremes of each short stretch are drawn.`,
  ];
}

/** A reader who knows control charts takes the band for limits, and a point beyond it for a missed alarm. */
function bandWords(detail, { band, reading, value, tracks }, episodes) {
  const stretches = episodes.map(extentOf).map(({ raised, to }) => [raised, to]);
  const highest = Object.values(tracks)
    .flat()
    .reduce((a, b) => Math.max(a, b), 0);
  const isUnmarked = (each, i) =>
    (each > band.high || each < band.low) &&
    reading[i] >= band.from &&
    ![...stretches, ...detail.learned_from].some(([from, to]) => from <= reading[i] && reading[i] <= to);
  return (
    band &&
    value.some(isUnmarked) &&
    " The green band is not a limit, so a point outside it need not raise an alarm. The chart weighs the " +
      "readings together, and alarms when the evidence below reaches a limit that the budget sets." +
      (highest < 1 ? ` Here that rose to ${percent(Math.min(highest, 0.99))} of the limit.` : "")
  );
}

/**
 * Make `host` a stream's plots, of two `heights`. `usual(detail)` gives the readings to show at first.
 * Returns the function that gives it a stream, or null, and the id of an episode to show.
 */
export function plotsIn(host, heights, usual = () => [-Infinity, Infinity]) {
  const [notice, tools, picture, overlay] = [el("div"), el("div.tools"), el("div"), el("div")];
  const surface = el(
    "div.surface",
    { tabindex: 0, role: "group", "aria-label": `Plots. ${HINT}` },
    picture,
    overlay,
  );
  const [key, range] = [el("ul.legend", { "aria-label": "Key" }), el("p.range")];
  let detail, chosen, all, series, frame, pointer, selection;
  // The reader's own choices, or null: which series, and which readings.
  let place = null;
  let view = null;

  const episode = () => detail.episodes.find(({ id }) => id === chosen);
  const isOutOfReach = () => !episode() || extentOf(episode()).to < all.reading[0];
  const spacing = () => all.size?.at(-1) ?? 1;

  function wanted() {
    if (view)
      return view.follows
        ? [all.reading.at(-1) - view.length, Infinity]
        : [view.from, view.from + view.length];
    if (isOutOfReach()) return usual(detail);
    const { from, to } = extentOf(episode());
    const length = Math.min(to, all.reading.at(-1)) - Math.max(from, all.reading[0]);
    const margin = Math.max(AROUND * spacing(), Math.min(length / 2, 200));
    return [from - margin, to + margin];
  }

  function look(from, length) {
    const [first, last] = [all.reading[0], all.reading.at(-1)];
    length = Math.min(Math.max(length, NARROWEST * spacing()), last - first);
    from = Math.min(Math.max(from, first), last - length);
    view = { from, length, follows: from + length >= last };
    draw();
  }

  /** The view's first reading and its length, unrounded so that small gestures add up. */
  const seen = () =>
    view ? [wanted()[0], view.length] : [series.reading[0], series.reading.at(-1) - series.reading[0]];

  function nearest() {
    const { xs } = frame.order;
    const after = Math.min(placeOf(xs, pointer), xs.length - 1);
    return after > 0 && pointer - xs[after - 1] < xs[after] - pointer ? after - 1 : after;
  }

  function point() {
    if (!frame || pointer === undefined) return show(overlay);
    const [i, { upper, lower, order, values }] = [nearest(), frame];
    const cursor = shape(
      "svg.cursor",
      { viewBox: `0 0 ${frame.width} ${frame.height}` },
      selection && box("selection", Math.min(...selection), Math.max(...selection), upper.top, lower.bottom),
      upright("hair", order.xs[i], upper.top, lower.bottom),
      shape("circle", { cx: order.xs[i], cy: values.y(series.value[i]), r: 3.5 }),
    );
    show(overlay, cursor, tooltip(detail, series, frame, i));
  }

  function toolbar() {
    const names = seriesNames(detail);
    const button = (action, label, text) =>
      el("button", { "data-view": action, "aria-label": label, title: label }, text);
    const choice = (name, i) =>
      el("button", { "data-series": i, "aria-pressed": String(name === all.name) }, name);
    return [
      el("div.series", {}, names.length > 1 ? names.map(choice) : el("strong", {}, names[0])),
      el(
        "div.buttons",
        {},
        button("in", `Zoom in. ${HINT}`, "+"),
        button("out", "Zoom out", "−"),
        button("all", "Show all that is kept", "All"),
        view && button("reset", "Go back to the first view", "Reset"),
      ),
    ];
  }

  function draw() {
    const moved = detail && (episode() ?? detail.episodes.at(-1))?.field;
    all = detail && seriesOf(detail, place ?? Math.max(detail.fields.indexOf(moved), 0));
    surface.hidden = !detail;
    if (!all?.reading.length || !host.clientWidth) {
      frame = null;
      show(picture, detail && el("p.empty", {}, "Readings will be plotted from the next one on."));
      return [notice, tools, overlay, key, range].forEach((part) => show(part));
    }
    series = partOf(all, wanted());
    const missing = series.reachesEnd && !view && !episode() ? (detail.missing ?? 0) : 0;
    frame = frameOf(series, host.clientWidth, heights, missing);
    const episodes = detail.episodes.filter((each) => {
      const { from, to } = extentOf(each);
      return to >= series.reading[0] && from <= series.reading.at(-1);
    });
    const elsewhere = document.getElementById("picture") ? ", but the picture under Incidents does" : "";
    const gone = chosen && isOutOfReach() && `This plot no longer reaches back to that alarm${elsewhere}.`;
    show(notice, gone && el("p.notice", {}, gone));
    show(tools, toolbar());
    show(picture, drawing(detail, series, frame, episodes, chosen));
    show(key, legend(detail, series, frame, episodes));
    show(range, rangeWords(detail, series, frame), bandWords(detail, series, episodes));
    point();
  }

  const actions = {
    point(x) {
      pointer = x;
      point();
    },
    step(points) {
      const { xs } = frame.order;
      actions.point(xs[pointer === undefined ? xs.length >> 1 : nearest() + points] ?? pointer);
    },
    select(from, to) {
      selection = from === undefined ? null : [from, to];
      actions.point(to ?? pointer);
    },
    show(from, to) {
      const [first, last] = [from, to].map(frame.order.readingAt);
      look(first, last - first);
    },
    zoom(factor, x = (frame.left + frame.end) / 2) {
      const [from, length] = seen();
      const fixed = frame.order.readingAt(x);
      if (factor > 1 || length > NARROWEST * spacing())
        look(fixed - (fixed - from) * factor, length * factor);
    },
    pan(pixels) {
      const [from, length] = seen();
      look(from + (length * pixels) / (frame.end - frame.left), length);
    },
    reset() {
      view = null;
      draw();
    },
  };
  const ifDrawn = ([name, act]) => [name, (...given) => frame && act(...given)];
  listenTo(surface, Object.fromEntries(Object.entries(actions).map(ifDrawn)));

  tools.addEventListener("click", ({ target: { dataset } }) => {
    if (dataset.series) {
      place = Number(dataset.series);
      draw();
    } else if (dataset.view === "all") look(-Infinity, Infinity);
    else if (dataset.view === "reset") actions.reset();
    else if (dataset.view) actions.zoom(dataset.view === "in" ? 0.5 : 2);
  });
  host.append(notice, tools, surface, key, range);
  new ResizeObserver(() => host.clientWidth !== frame?.width && requestAnimationFrame(draw)).observe(host);

  return (next, id, afresh) => {
    if (afresh || id !== chosen || !next || !detail || keyOf(next) !== keyOf(detail))
      [view, place, pointer] = [null, null, undefined];
    [detail, chosen] = [next, id];
    draw();
  };
}
