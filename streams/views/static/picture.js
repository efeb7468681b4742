// An incident in one picture: a strip for each stream, in order of onset, on one axis of time.
import { evenTicks, placeOf, tameRange } from "./axes.js";
import { el, shape, show } from "./dom.js";
import { listenTo } from "./gestures.js";
import { largestOf, peakOf, withinAsset } from "./incident.js";
import { across, box, dotsOf, pathOf, stepsOf, upright } from "./shapes.js";
import { dated } from "./times.js";
import { figure, whole } from "./words.js";

/** Pixels: for the axis, for the scales, and for a strip when there are many streams and when there is one. */
const AXIS = 22;
const SCALE = 52;
const STRIP = [38, 170];
/** Strips that are drawn until the reader asks for all. */
const AT_FIRST = 12;

/** The key, which names only what is drawn. */
function keysOf(strips) {
  const any = (has, text) => strips.some(has) && text;
  return Object.entries({
    readings: any(({ ofMeans }) => ofMeans, "subgroup mean") || "reading",
    expected: any(({ expected }) => expected, "expected"),
    centre:
      any(({ limits }) => limits, "usual level") ||
      any(({ sizes }) => sizes?.was !== undefined, "level before"),
    limit: any(({ limits }) => limits?.slice(1).some((line) => line.at(-1) !== null), "limit"),
    building: "onset to alarm",
    episode: "in alarm",
  }).filter(([, text]) => text);
}

/** What the axis counts: milliseconds or, for a file with no times, subgroups or readings. */
export const axisOf = ({ opened, alarms }) =>
  opened ? "time" : alarms.every(({ subgroup }) => subgroup) ? "subgroup" : "reading";

/** Where a stream's alarms are on the axis. */
function spansOf(incident, stream) {
  const axis = axisOf(incident);
  const spanOf = (alarm) => {
    const { began, time, clear_time, began_reading, reading, clear_reading, began_subgroup, subgroup } =
      alarm;
    if (axis === "time") return [began ?? time, time, clear_time].map((each) => each && Date.parse(each));
    if (axis === "reading") return [began_reading, reading, clear_reading];
    return [began_subgroup, subgroup, clear_reading && (subgroup * (clear_reading + 1)) / (reading + 1)];
  };
  return incident.alarms
    .filter((alarm) => alarm.stream === stream)
    .map((alarm) => [alarm.side, ...spanOf(alarm)])
    .map(([side, onset, raised, cleared]) => ({ side, onset, raised, cleared: cleared ?? Infinity }));
}

/**
 * The `whole` of the readings; the incident's `course`, from a little before the first onset to its end or the
 * present; and its `start`, until a while after the last stream joined.
 */
function viewsOf(strips) {
  const times = strips.flatMap(({ time = [] }) => (time.length ? [time[0], time.at(-1)] : []));
  const first = Math.min(...strips.map(({ spans }) => spans[0].onset));
  const last = Math.max(...strips.map(({ spans }) => spans[0].raised));
  const end = Math.max(...strips.flatMap(({ spans }) => spans.map(({ cleared }) => cleared)));
  const pace = Math.max(...strips.map(({ pace }) => pace), 1e-3);
  const margin = Math.max((last - first) / 2, 60 * pace);
  const [from, to] = times.length
    ? [Math.min(...times), Math.max(...times)]
    : [first - margin, last + margin];
  const until = (at, before) => [Math.max(from, first - before), Math.max(Math.min(to, at), last + pace)];
  const around = Math.max(margin, (Math.min(end, to) - first) / 6);
  return {
    whole: [Math.min(from, last), Math.max(to, last + pace)],
    course: until(Math.max(end + around, last + 2 * margin), around),
    start: until(last + 2 * margin, margin),
  };
}

/** The `share` quantile of the steps between readings. Those of a long alarm are thinned away from its start. */
function stepOf(time = [], share) {
  const steps = Float64Array.from(time.slice(1), (each, i) => each - time[i]).sort();
  return steps[Math.floor(steps.length * share)] ?? 0;
}

function stripOf(strip, incident, frame, top) {
  const { left, right, height, x, view } = frame;
  const { time = [], value, expected, spans, pace, field, sizes, limits = [] } = strip;
  const [start, end] = [placeOf(time, view[0]), placeOf(time, view[1] + 1e-6)];
  const cut = (column) => column?.slice(start, end) ?? [];
  const known = [value, expected, ...limits].map((column) => cut(column).filter((each) => each !== null));
  const was = limits.length ? undefined : sizes?.was;
  const ends = known.filter((each) => each.length).flatMap(tameRange);
  // A spike sets no scale, unless it is the move.
  if (was !== undefined) {
    const sorted = Float64Array.from(known[0]).sort();
    ends.push(was, Math.min(Math.max(was + sizes.peak, sorted[0] ?? was), sorted.at(-1) ?? was));
  }
  const [low, high] = [Math.min(...ends), Math.max(...ends)];
  const y = (each) =>
    each === null
      ? null
      : top +
        height -
        4 -
        (height - 8) * (high > low ? Math.min(Math.max((each - low) / (high - low), 0), 1) : 0.5);
  const order = {
    xs: cut(time).map(x),
    gaps: cut(time).map(
      (each, i) => each - time[start + i - 1] > Math.max(100 * pace, (view[1] - view[0]) / 8),
    ),
  };
  const shade = (kind, from, to) =>
    to >= view[0] &&
    from <= view[1] &&
    box(
      kind,
      x(Math.max(from, view[0])),
      Math.max(x(Math.min(to, view[1])), x(Math.max(from, view[0])) + 1),
      top,
      top + height,
    );
  const scale = (each) => figure(each, (high - low) / 20);
  const name = withinAsset(strip.stream, incident) + (field ? ` (${field})` : "");
  const room = Math.floor((left - 6) / 7.5);
  return shape(
    "g.strip",
    { "data-key": strip.stream },
    spans.map(({ onset, raised }) => shade("building", onset, raised)),
    spans.map(({ raised, cleared }) => shade("episode", raised, cleared)),
    // A line for its first alarm, and for each that turns it another way.
    spans
      .filter(({ raised, side }, i) => side !== spans[i - 1]?.side && raised >= view[0] && raised <= view[1])
      .map(({ raised }) => upright("onset", x(raised), top, top + height)),
    across("grid", { left: 0, right }, top + height),
    was !== undefined && across("centre", { left, right }, y(was)),
    limits.map((line, i) => shape(i ? "path.limit" : "path.centre", { d: stepsOf(order, cut(line).map(y)) })),
    expected && shape("path.expected", { d: pathOf(order, cut(expected).map(y)) }),
    shape("path.readings", { d: pathOf(order, cut(value).map(y)) }),
    strip.ofMeans &&
      order.xs.length * 7 < right - left &&
      shape("path.dots", { d: dotsOf(order, cut(value).map(y)) }),
    end > start &&
      (high > low ? [high, low] : [low]).map((each) =>
        shape(
          "text.tick",
          { x: right + 4, y: y(each) + (high > low ? (each === high ? 7 : 0) : 4) },
          scale(each),
        ),
      ),
    !time.length && shape("text", { x: left + 6, y: top + height / 2 + 4 }, "Its readings were not kept."),
    shape(
      `text.caption${strip.stream === incident.suspect && incident.streams.length > 1 ? ".mark" : ""}`,
      { x: 0, y: top + height / 2 - 2 },
      shape("title", {}, name),
      name.length > room ? `…${name.slice(1 - room)}` : name,
    ),
    shape("text", { x: 0, y: top + height / 2 + 12 }, peakOf(strip)),
  );
}

/** Make `host` the picture. Returns the function that gives it an incident, or null, and its streams' readings. */
export function pictureIn(host) {
  const [drawn, overlay, below] = [el("div"), el("div"), el("div.below")];
  const surface = el(
    "div.surface",
    { tabindex: 0, role: "group", "aria-label": "The streams over time. Drag to zoom." },
    drawn,
    overlay,
  );
  let incident, readings, strips, frame, pointer, selection;
  // The reader's own choices.
  let view = null;
  let showsAll = false;

  function draw() {
    surface.hidden = !incident;
    if (!incident || !host.clientWidth) return [drawn, overlay, below].forEach((part) => show(part));
    const byStream = new Map(readings.map((each) => [each.stream, each]));
    // A report leaves out the alarms of streams that it does not plot.
    const movers = incident.streams
      .map((mover) => ({ ...mover, spans: spansOf(incident, mover.stream) }))
      .filter(({ spans }) => spans.length);
    strips = movers
      .filter(
        ({ stream }, i) =>
          showsAll || i < AT_FIRST || [incident.suspect, largestOf(incident)[0].stream].includes(stream),
      )
      .map((mover) => ({
        ...mover,
        ...byStream.get(mover.stream),
        pace: stepOf(byStream.get(mover.stream)?.time, 0.1),
      }));
    const usual = viewsOf(strips);
    const [from, to] = view ?? usual.course;
    const width = host.clientWidth;
    const longest = Math.max(...strips.map(({ stream }) => withinAsset(stream, incident).length));
    const [left, right] = [Math.min(Math.max(130, 7.5 * longest + 7), width / 4), width - SCALE];
    const height = Math.max(STRIP[0], Math.min(STRIP[1], 360 / strips.length));
    const x = (at) => left + ((at - from) / (to - from)) * (right - left);
    const bottom = AXIS + height * strips.length;
    frame = {
      left,
      right,
      width,
      height,
      bottom,
      x,
      view: [from, to],
      whole: usual.whole,
      start: usual.start,
    };
    const ticks = evenTicks(from, to, x, incident.opened !== null).filter(
      ({ x: at, label }) => at + 3.5 * label.length <= width,
    );
    show(
      drawn,
      shape(
        "svg",
        {
          viewBox: `0 0 ${width} ${bottom + 1}`,
          role: "img",
          "aria-label": `${strips.length} streams, in order of onset`,
        },
        ticks.map(({ x: at, label }) => [
          shape("text.middle", { x: at, y: AXIS - 8 }, label),
          upright("grid", at, AXIS - 4, bottom),
        ]),
        !incident.opened && shape("text", { x: 0, y: AXIS - 8 }, axisOf(incident)),
        strips.map((strip, i) => stripOf(strip, incident, frame, AXIS + i * height)),
      ),
    );
    const more = movers.length - strips.length;
    const button = (action, text) => el("button", { "data-picture": action }, text);
    show(
      below,
      el(
        "ul.legend",
        { "aria-label": "Key" },
        keysOf(strips).map(([key, text]) => el(`li.key-${key}`, {}, text)),
      ),
      el(
        "p.thinned",
        {},
        strips.some(({ time, pace }) => stepOf(time, 0.9) > 2.5 * pace) &&
          "Away from its alarms, a long move is drawn by its highs and lows alone. That zigzag is no oscillation. ",
        more > 0 && `${whole(strips.length)} of ${whole(movers.length)} streams are drawn.`,
      ),
      el(
        "div.buttons",
        {},
        more > 0 && button("more", `Show ${whole(more)} more`),
        showsAll && movers.length > AT_FIRST && button("more", "Show fewer"),
        !view && usual.start[1] - usual.start[0] < (to - from) / 2 && button("start", "Zoom to the start"),
        view ? button("reset", "Reset") : button("all", "Zoom out"),
      ),
    );
    point();
  }

  const at = (x) =>
    frame.view[0] + ((x - frame.left) / (frame.right - frame.left)) * (frame.view[1] - frame.view[0]);

  /** Every stream's reading under the pointer. */
  function point() {
    if (!(pointer >= frame.left)) return show(overlay);
    const [when, isLeft] = [at(pointer), pointer > (frame.left + frame.right) / 2];
    const label = (text, y) =>
      shape(`text.value${isLeft ? ".end" : ""}`, { x: pointer + (isLeft ? -6 : 6), y }, text);
    const valueOf = ({ time = [], value, pace }, i) => {
      const place = placeOf(time, when - pace / 2);
      return (
        Math.abs(time[place] - when) <= Math.max(2 * pace, (frame.view[1] - frame.view[0]) / 100) &&
        label(figure(value[place]), AXIS + i * frame.height + 13)
      );
    };
    show(
      overlay,
      shape(
        "svg.cursor",
        { viewBox: `0 0 ${frame.width} ${frame.bottom + 1}` },
        selection && box("selection", Math.min(...selection), Math.max(...selection), AXIS, frame.bottom),
        upright("hair", pointer, AXIS, frame.bottom),
        label(incident.opened ? dated(when) : `${axisOf(incident)} ${whole(when)}`, AXIS - 8),
        strips.map(valueOf),
      ),
    );
  }

  function look(from, to) {
    const [first, last] = frame.whole;
    const length = Math.min(Math.max(to - from, (last - first) / 5000), last - first);
    const start = Math.min(Math.max(from, first), last - length);
    view = [start, start + length];
    draw();
  }

  const actions = {
    point(x) {
      pointer = x;
      point();
    },
    step: (sign) => actions.point((pointer ?? (frame.left + frame.right) / 2) + 4 * sign),
    select(from, to) {
      selection = from === undefined ? null : [from, to];
      actions.point(to ?? pointer);
    },
    show: (from, to) => look(at(from), at(to)),
    zoom: (factor, x = (frame.left + frame.right) / 2) =>
      look(...frame.view.map((end) => at(x) + (end - at(x)) * factor)),
    pan: (pixels) => look(at(frame.left + pixels), at(frame.right + pixels)),
    reset() {
      view = null;
      draw();
    },
  };
  listenTo(surface, actions);
  below.addEventListener("click", ({ target: { dataset } }) => {
    if (dataset.picture === "all") return look(...frame.whole);
    if (dataset.picture === "start") return look(...frame.start);
    if (dataset.picture === "more") showsAll = !showsAll;
    if (dataset.picture) actions.reset();
  });
  host.classList.add("picture");
  host.append(surface, below);
  new ResizeObserver(() => host.clientWidth !== frame?.width && requestAnimationFrame(draw)).observe(host);

  return (next, series) => {
    if (next?.id !== incident?.id) [view, showsAll, pointer] = [null, false, undefined];
    [incident, readings] = [next, series];
    draw();
  };
}
