// Scales and ticks. Points are spaced by their order, as on any control chart, and a gap is drawn short.
import { dated, figure, whole } from "./words.js";

const MINUTE = 60e3;
const DAY = 1440 * MINUTE;
const TIME_STEPS = [
  ...[1, 10, 100, 500, 1e3, 2e3, 5e3, 10e3, 15e3, 30e3],
  ...[1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720].map((minutes) => minutes * MINUTE),
  ...[1, 2, 7, 14, 30, 91, 365, 3650].map((days) => days * DAY),
];
const LABEL_ROOM = 92;
const GAP_SHARE = 0.025;

function roundStep(rough) {
  const power = 10 ** Math.floor(Math.log10(rough));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.999);
}

/** A vertical scale that holds `values`, from pixel `bottom` up to pixel `top`. */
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
    y: (value) => bottom + ((value - low) / (high - low)) * (top - bottom),
    holds: (value) => value >= low && value <= high,
    ticks: ticks.map((value) => ({ value, label: figure(value, step) })),
  };
}

/** Whether each point follows a gap: readings that were not kept, or a long silence. */
function gapsOf({ reading, time, stride }) {
  const paces = time.map((now, i) => (i ? (now - time[i - 1]) / (reading[i] - reading[i - 1]) : 0));
  const usual = paces.toSorted((a, b) => a - b)[paces.length >> 1];
  const longest = usual > 0 ? Math.max(20 * usual * stride, MINUTE) : Infinity;
  return reading.map(
    (now, i) => i > 0 && (now - reading[i - 1] > 2 * stride || time[i] - time[i - 1] > longest),
  );
}

/** The horizontal scale of `plot`, from pixel `left` to pixel `right`. */
export function orderAxis(plot, left, right) {
  const { reading } = plot;
  const gaps = gapsOf(plot);
  const steps = reading.map((now, i) => (i && !gaps[i] ? now - reading[i - 1] : 0));
  const length = steps.reduce((sum, step) => sum + step, 0) || 1;
  const gap = length * Math.min(GAP_SHARE, 0.2 / gaps.filter(Boolean).length);
  let total = 0;
  const places = steps.map((step, i) => (total += gaps[i] ? gap : step));
  const xs = places.map((place) => left + (total ? place / total : 1) * (right - left));

  function x(number) {
    const after = reading.findIndex((each) => each >= number);
    if (after <= 0) return after ? right : xs[0];
    return (
      xs[after] -
      ((xs[after] - xs[after - 1]) * (reading[after] - number)) / (reading[after] - reading[after - 1])
    );
  }

  const room = Math.max(2, (right - left) / LABEL_ROOM);
  const timed = plot.time.every((time) => time !== null) && plot.time.at(-1) !== plot.time[0];
  return {
    xs,
    gaps,
    x,
    ticks: spacedOut(timed ? timeTicks(plot.time, xs, gaps, room) : readingTicks(reading, x, room)),
  };
}

function timeTicks(time, xs, gaps, room) {
  const covered = time.reduce((sum, now, i) => sum + (i && !gaps[i] ? Math.abs(now - time[i - 1]) : 0), 0);
  const step = TIME_STEPS.find((each) => each >= covered / room) ?? TIME_STEPS.at(-1);
  const oneDay = dated(time[0]).slice(0, 10) === dated(time.at(-1)).slice(0, 10);
  const [from, to] =
    step >= DAY ? [0, 10] : step < 1e3 ? [14, 23] : step < MINUTE ? [11, 19] : [oneDay ? 11 : 5, 16];
  return time.flatMap((now, i) => {
    if (!i || Math.floor(now / step) === Math.floor(time[i - 1] / step)) return [];
    const shown = gaps[i] ? now : Math.floor(now / step) * step;
    return [{ x: xs[i], label: new Date(shown).toISOString().replace("T", " ").slice(from, to) }];
  });
}

function readingTicks(reading, x, room) {
  const step = roundStep(Math.max(1, (reading.at(-1) - reading[0]) / room));
  const ticks = [];
  for (let number = Math.ceil(reading[0] / step) * step; number <= reading.at(-1); number += step) {
    ticks.push({ x: x(number), label: whole(number) });
  }
  return ticks;
}

function spacedOut(ticks) {
  let last = -Infinity;
  return ticks.filter(({ x }) => x - last >= LABEL_ROOM * 0.8 && (last = x));
}
