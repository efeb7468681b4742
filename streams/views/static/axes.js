// Scales and ticks. Points are spaced by their order, as on any control chart, and a gap is drawn short.
import { onTheWall } from "./times.js";
import { figure, whole } from "./words.js";

const MINUTE = 60e3;
const DAY = 1440 * MINUTE;
const TIME_STEPS = [
  ...[1, 2, 5, 10, 20, 50, 100, 200, 500, 1e3, 2e3, 5e3, 10e3, 15e3, 30e3],
  ...[1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720].map((minutes) => minutes * MINUTE),
  ...[1, 2, 7, 14, 30, 91, 365, 3650].map((days) => days * DAY),
];
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const LABEL_ROOM = 92;
const GAP_SHARE = 0.025;
/** A value is wild if it is this many times further out than the bulk of the values is wide. */
const WILD = 15;

/** Pixels that a label takes, in the plots' type. */
export const widthOf = (text) => 7 * text.length;

/** The place of the first of `sorted` that is at least `value`. */
export function placeOf(sorted, value) {
  let [low, high] = [0, sorted.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (sorted[middle] < value) low = middle + 1;
    else high = middle;
  }
  return low;
}

function roundStep(rough) {
  const power = 10 ** Math.floor(Math.log10(rough));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.999);
}

/** The least and most of `values`, without wild ones that came and went, such as a code for "no value". */
export function tameRange(values) {
  const sorted = Float64Array.from(values).sort();
  const all = [sorted[0], sorted.at(-1)];
  const trimmed = Math.ceil(sorted.length / 10);
  const [low, high] = [sorted[trimmed], sorted.at(-1 - trimmed)];
  if (!(high > low)) return all;
  const isWild = (value) => value < low - WILD * (high - low) || value > high + WILD * (high - low);
  const kinds = new Set(values.filter(isWild));
  const lasts = values.some((value, i) => i > 0 && isWild(value) && isWild(values[i - 1]));
  if (!kinds.size || (lasts && (kinds.size > 2 || isWild(values.at(-1))))) return all;
  return [sorted.find((value) => !isWild(value)), sorted.findLast((value) => !isWild(value))];
}

/** A vertical scale that holds a few `values`, from pixel `bottom` up to pixel `top`. Others go at its ends. */
export function valueAxis(values, bottom, top) {
  const [least, most] = [Math.min(...values), Math.max(...values)];
  const margin =
    Math.max((most - least) * 0.07, Math.abs(most) * 1e-13) * (most > least) || Math.abs(most) / 20 || 1;
  const [low, high] = [least - margin, most + margin];
  const step = roundStep((high - low) / Math.max(3, (bottom - top) / 38));
  const start = Math.ceil(low / step);
  const ticks = Array.from(
    { length: Math.floor(high / step) - start + 1 },
    (_, count) => (start + count) * step,
  );
  return {
    y: (value) => bottom + Math.min(Math.max((value - low) / (high - low), 0), 1) * (top - bottom),
    holds: (value) => value != null && value >= low && value <= high,
    ticks: ticks.map((value) => ({ value, label: figure(value, step) })),
  };
}

/** Whether each point follows a gap: readings that were not kept, or a long silence. */
export function gapsOf({ reading, time, stride }) {
  const paces = time.map((now, i) => (i ? (now - time[i - 1]) / (reading[i] - reading[i - 1]) : 0));
  const usual = Float64Array.from(paces).sort()[paces.length >> 1];
  return reading.map((now, i) => {
    const step = now - reading[i - 1];
    const longest = usual > 0 ? Math.max((20 + 2 * step) * usual, MINUTE) : Infinity;
    return i > 0 && (step > 2 * stride || time[i] - time[i - 1] > longest);
  });
}

/** The horizontal scale of `series`, from pixel `left` to pixel `right`. */
export function orderAxis(series, left, right) {
  const { reading, time, gaps, number } = series;
  const steps = reading.map((now, i) => (i && !gaps[i] ? now - reading[i - 1] : 0));
  const length = steps.reduce((sum, step) => sum + step, 0) || 1;
  const gap = length * Math.min(GAP_SHARE, 0.2 / gaps.filter(Boolean).length);
  let total = 0;
  const places = steps.map((step, i) => (total += i && gaps[i] ? gap : step));
  const xs = places.map((place) => left + (total ? place / total : 1) * (right - left));
  const x = (value) => between(reading, xs, value);
  const room = Math.max(2, (right - left) / LABEL_ROOM);
  const timed = time.every((each) => each !== null) && time.at(-1) !== time[0];
  const ticks = timed
    ? timeTicks(time.map(onTheWall), xs, gaps, room)
    : countTicks(number ?? reading, xs, room);
  return { xs, gaps, x, readingAt: (pixel) => between(xs, reading, pixel), timed, ticks: spacedOut(ticks) };
}

/** Where `value`, which is among `from`, falls among `to`. */
function between(from, to, value) {
  const after = placeOf(from, value);
  if (after === 0 || after === from.length) return after ? to.at(-1) : to[0];
  return to[after] - ((to[after] - to[after - 1]) * (from[after] - value)) / (from[after] - from[after - 1]);
}

/** Ticks for a scale that is even in time, or in readings if it is not `timed`. `x` gives a value's pixel. */
export function evenTicks(from, to, x, timed) {
  const samples = Array.from({ length: 400 }, (_, i) => from + ((to - from) * i) / 399);
  const [xs, room] = [samples.map(x), Math.max(2, (x(to) - x(from)) / LABEL_ROOM)];
  return spacedOut(timed ? timeTicks(samples.map(onTheWall), xs, [], room) : countTicks(samples, xs, room));
}

function timeTicks(time, xs, gaps, room) {
  const covered = time.reduce((sum, now, i) => sum + (i && !gaps[i] ? Math.abs(now - time[i - 1]) : 0), 0);
  const step = TIME_STEPS.find((each) => each >= covered / room) ?? TIME_STEPS.at(-1);
  const oneDay = Math.floor(time[0] / DAY) === Math.floor(time.at(-1) / DAY);
  const label = (at) => {
    const text = new Date(at).toISOString();
    if (step >= DAY) return text.slice(0, 10);
    const day = oneDay ? "" : `${Number(text.slice(8, 10))} ${MONTHS[text.slice(5, 7) - 1]} `;
    return day + text.slice(11, step < 1e3 ? 23 : step < MINUTE ? 19 : 16);
  };
  return time.flatMap((now, i) => {
    const [period, before] = [Math.floor(now / step), Math.floor(time[i - 1] / step)];
    if (!i || period === before) return [];
    const tick = Math.max(period, before) * step;
    const x = xs[i] - ((xs[i] - xs[i - 1]) * (now - tick)) / (now - time[i - 1]);
    return [gaps[i] ? { x: xs[i], label: label(now) } : { x, label: label(tick) }];
  });
}

function countTicks(counts, xs, room) {
  const step = roundStep(Math.max(1, (counts.at(-1) - counts[0]) / room));
  const ticks = [];
  for (let count = Math.ceil(counts[0] / step) * step; count <= counts.at(-1); count += step) {
    ticks.push({ x: between(counts, xs, count), label: whole(count) });
  }
  return ticks;
}

function spacedOut(ticks) {
  let taken = 0;
  return ticks.filter(
    ({ x, label }) => x - widthOf(label) / 2 >= taken && (taken = x + widthOf(label) / 2 + 12),
  );
}
