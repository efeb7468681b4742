// Numbers, times and states as a person reads them. Times are UTC, as they are in signals.

export const STATES = {
  alarm: "In alarm",
  stale: "Silent",
  in_control: "In control",
  learning: "Learning",
  flat: "Flat",
  idle: "Idle",
  paused: "Paused",
};

export const SIDES = {
  mean_up: "mean up",
  mean_down: "mean down",
  spread_up: "noisier",
  spread_down: "quieter",
  joint: "joint change",
};

export const whole = (number) => Math.round(number).toLocaleString("en-US");
export const counted = (number, noun) => `${whole(number)} ${noun}${number === 1 ? "" : "s"}`;
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const percent = (share) => `${whole(Math.min(share, 9.99) * 100)}%`;
export const titled = ({ stream, recipe }) => (recipe == null ? stream : `${stream} (${recipe})`);

/** A multivariate baseline has a list; the plots are of its first component. */
export const first = (value) => (Array.isArray(value) ? value[0] : value);

/** `value` with the digits that tell apart two numbers `step` apart. */
export function figure(value, step) {
  if (value === null || value === undefined) return "–";
  if (!(step > 0)) return String(Number(value.toPrecision(6)));
  const place = Math.floor(Math.log10(step) + 1e-9);
  if (place >= -7 && Math.abs(value) < 1e10)
    return value.toFixed(Math.max(0, -place)).replace(/^-(?=[0.]*$)/, "");
  const digits = Math.floor(Math.log10(Math.abs(value) || step)) - place;
  return value.toExponential(Math.min(Math.max(digits, 0), 15));
}

/** A reading, to a thirtieth of its stream's sd. */
export const measured = (value, baseline) => figure(value, baseline ? first(baseline.sd) / 30 : 0);

export function roughly(number) {
  if (number >= 100) return whole(number);
  return number > 0 && number < 0.001 ? "< 0.001" : String(Number(number.toPrecision(2)));
}

export function lasting(seconds) {
  const units = [
    [86400 * 2, 86400, "days"],
    [5400, 3600, "h"],
    [90, 60, "min"],
    [0.9995, 1, "s"],
    [0, 0.001, "ms"],
  ];
  const [, size, unit] = units.find(([least]) => seconds >= least) ?? units.at(-1);
  return `${seconds / size < 10 ? Number((seconds / size).toPrecision(2)) : whole(seconds / size)} ${unit}`;
}

/** "2026-03-01 10:04:05", from milliseconds or ISO text. */
export const dated = (time) => new Date(time).toISOString().slice(0, 19).replace("T", " ");

/** The time of day, with the date unless it is the date of `now`. */
export const clock = (time, now) =>
  dated(time).slice(0, 10) === dated(now).slice(0, 10) ? dated(time).slice(11) : dated(time);

export function ago(time, now) {
  const seconds = Math.round((new Date(now) - new Date(time)) / 1000);
  return seconds < -5 ? `in ${lasting(-seconds)}` : seconds < 1 ? "just now" : `${lasting(seconds)} ago`;
}
