// Numbers and states as a person reads them.

export const STATES = {
  alarm: "In alarm",
  stale: "Silent",
  unwatched: "Unwatched",
  in_control: "In control",
  learning: "Learning",
  flat: "Flat",
  idle: "Idle",
  paused: "Paused",
};

/** The states of the API, and those that qualify "in control". */
export const CONDITIONS = {
  ...STATES,
  cleared: "Had alarms",
  stopped: "Stopped",
  doubtful: "In doubt",
};

export const SIDES = {
  mean_up: "a rise",
  mean_down: "a fall",
  spread_up: "more noise",
  spread_down: "less noise",
  joint: "a change",
};

export const whole = (number) => Math.round(number).toLocaleString("en-US");
export const counted = (number, noun) => `${whole(number)} ${noun}${number === 1 ? "" : "s"}`;
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const percent = (share) => `${whole(Math.min(share, 9.99) * 100)}%`;
export const titled = ({ stream, recipe }) => (recipe == null ? stream : `${stream} (${recipe})`);

export const keyOf = ({ monitor, stream, recipe }) => JSON.stringify([monitor, stream, recipe ?? ""]);

/** A vector's figures are lists, with an entry for each field. */
export const entry = (value, field = 0) => (Array.isArray(value) ? value[field] : value);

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
export const measured = (value, baseline, field) => figure(value, entry(baseline?.sd, field) / 30);

/** Three digits, as a signal's summary has. */
export const brief = (value) => String(Number(value.toPrecision(3)));

export const signed = (value) => `${value < 0 ? "−" : "+"}${brief(Math.abs(value))}`;

/** A move as a multiple of its stream's usual noise. */
export function inSd(size) {
  const times = Math.abs(size);
  return `${size < 0 ? "−" : "+"}${times < 100 ? times.toFixed(1) : times < 1e9 ? whole(brief(times)) : brief(times)} sd`;
}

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
