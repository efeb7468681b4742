// Times in one zone, which the reader can switch between their own and the source's.
import { current, linkWith } from "./address.js";
import { el } from "./dom.js";
import { lasting, whole } from "./words.js";

export const OWN_ZONE = Intl.DateTimeFormat().resolvedOptions().timeZone;
const QUARTER_HOUR = 900e3;
const offsets = new Map();
let zones = [OWN_ZONE, "UTC"];
let zoneInUse, zoneFormat;

/** Offer these zones, of which the first is the default, and use the one that the address asks for. */
export function useZones(...offered) {
  zones = [...new Set(offered)].filter(isKnownZone);
  const wanted = zones.includes(current().zone) ? current().zone : zones[0];
  if (wanted === zoneInUse) return;
  zoneInUse = wanted;
  zoneFormat = new Intl.DateTimeFormat("en-US", { timeZone: wanted, timeZoneName: "longOffset" });
  offsets.clear();
}

function isKnownZone(timeZone) {
  try {
    return Boolean(timeZone && new Intl.DateTimeFormat("en-US", { timeZone }));
  } catch {
    return false;
  }
}

export const zone = () => zoneInUse;

export const zoneSwitch = () =>
  el(
    "span.zones",
    {},
    `Times are in ${zoneInUse}.`,
    zones.map(
      (other) => other !== zoneInUse && [" ", el("a", { href: linkWith({ zone: other }) }, `Use ${other}`)],
    ),
  );

/** What the zone's clocks show at `time`, as if that were UTC. */
export function onTheWall(time) {
  const moment = new Date(time).getTime();
  const quarter = Math.floor(moment / QUARTER_HOUR);
  if (!offsets.has(quarter)) {
    const [, sign, hours, minutes] = /GMT(\D)(\d+):(\d+)/.exec(zoneFormat.format(moment)) ?? [0, "+", 0, 0];
    offsets.set(quarter, (sign === "+" ? 60e3 : -60e3) * (hours * 60 + Number(minutes)));
  }
  return moment + offsets.get(quarter);
}

/** When the zone's clocks show `wall`. The second step is for a day on which they change. */
export function fromTheWall(wall) {
  const near = 2 * wall - onTheWall(wall);
  return near + wall - onTheWall(near);
}

/** "2026-03-01 10:04:05", from milliseconds or ISO text. If it is `fine`, with milliseconds. */
export const dated = (time, fine) =>
  new Date(onTheWall(time))
    .toISOString()
    .slice(0, fine ? 23 : 19)
    .replace("T", " ");

/** The time of day, with the date unless it is the date of `now`. */
export function clock(time, now, fine) {
  const text = dated(time, fine);
  return now != null && text.slice(0, 10) === dated(now).slice(0, 10) ? text.slice(11) : text;
}

/** A reading by its time, or by its number if it has none. */
export const moment = (time, reading, now, fine) =>
  time != null ? clock(time, now, fine) : reading != null ? `reading ${whole(reading)}` : "–";

/** Whether a stream's readings can be told apart only by their milliseconds. */
export const isFine = ({ interval }) => interval > 0 && interval < 0.95;

export function ago(time, now) {
  const seconds = Math.round((new Date(now) - new Date(time)) / 1000);
  return seconds < -5 ? `in ${lasting(-seconds)}` : seconds < 1 ? "just now" : `${lasting(seconds)} ago`;
}
