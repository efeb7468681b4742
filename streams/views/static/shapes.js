// The lines, boxes and paths that plots are made of.
import { shape } from "./dom.js";

export const across = (kind, { left, right }, y) =>
  shape(`line.${kind}`, { x1: left, x2: right, y1: y, y2: y });

export const upright = (kind, x, top, bottom) => shape(`line.${kind}`, { x1: x, x2: x, y1: top, y2: bottom });

export const box = (kind, left, right, top, bottom) =>
  shape(`rect.${kind}`, { x: left, width: Math.max(right - left, 0), y: top, height: bottom - top });

/** A line through `ys`, broken at each gap and at each null. */
export function pathOf({ xs, gaps }, ys) {
  const step = (y, i) => {
    if (y === null) return "";
    const to = `${xs[i].toFixed(1)} ${y.toFixed(1)}`;
    return i && !gaps[i] && ys[i - 1] !== null ? `L${to}` : `M${to}h0`;
  };
  return ys.map(step).join("");
}

/** A dot at each of `ys` that is not null. */
export const dotsOf = ({ xs }, ys) =>
  ys.map((y, i) => (y === null ? "" : `M${xs[i].toFixed(1)} ${y.toFixed(1)}h0`)).join("");

/** A line that keeps each of `ys` until halfway to the next point. */
export function stepsOf({ xs }, ys) {
  const step = (y, i) => {
    if (y === null || (y === ys[i + 1] && y === ys[i - 1])) return "";
    const [from, to] = [i - 1, i + 1].map((other) => ((xs[other] ?? xs[i]) + xs[i]) / 2);
    const start =
      ys[i - 1] == null ? `M${from.toFixed(1)} ${y.toFixed(1)}` : `H${from.toFixed(1)}V${y.toFixed(1)}`;
    return `${start}H${to.toFixed(1)}`;
  };
  return ys.map(step).join("");
}
