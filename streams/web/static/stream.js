// One stream: what moved, since when and by how much.
import { current, isSame, linkTo, linkWith } from "./address.js";
import { el } from "./dom.js";
import { spansOf } from "./episodes.js";
import { story } from "./fleet.js";
import { allowance, badge, bar, baselineTile, notesOf, tile } from "./parts.js";
import { ago, counted, first, lasting, measured, percent, roughly, titled, whole } from "./words.js";

/** Points that the plots show at first, and at least how many from before an open alarm's onset. */
const RECENT = 400;
const BEFORE_ONSET = 200;

export function headline(detail, others, now) {
  const [what, when] = story(detail, now);
  const alsoUnder = (other) =>
    el(
      "a",
      { href: linkTo(other) },
      other.recipe === null ? other.monitor : `${other.monitor} (${other.recipe})`,
    );
  return [
    el(
      "div.context",
      {},
      badge(detail.state),
      el("span.dim", {}, `monitor ${detail.monitor} · ${detail.chart} chart`),
      others.filter((other) => !isSame(other, detail)).map(alsoUnder),
    ),
    el("h2", {}, el("bdi", {}, titled(detail)), " ", el(`span.what.${detail.state}`, {}, what)),
    el("p.when", {}, when || `${counted(detail.readings, "reading")} so far`),
    detail.learning && bar(detail.learning.readings / detail.learning.of, "learning"),
    el("dl.tiles", {}, tiles(detail, now)),
  ];
}

function changeTile({ side, estimate }, baseline) {
  const [mean, sd] = [estimate.mean, estimate.sd].map(
    (value) => value !== undefined && measured(first(value), baseline),
  );
  const [value, note] =
    sd && side.startsWith("spread") ? [`sd ${sd}`, `mean ${mean}`] : [mean, sd && `sd ${sd}`];
  return tile(sd ? "Since it began" : "At the alarm", value, note, "alarm");
}

function tiles(detail, now) {
  const { alarm, baseline, learned, interval } = detail;
  const raised = learned?.raised > 1 ? `limit raised ${roughly(learned.raised)} times` : "of the limit";
  return [
    baselineTile(detail),
    alarm?.open
      ? changeTile(alarm, baseline)
      : tile("Evidence", detail.learning ? "–" : percent(detail.share), raised),
    tile(
      "Latest",
      measured(detail.value, baseline),
      detail.time ? ago(detail.time, now) : interval && `every ${lasting(interval)}`,
    ),
    tile("Alarms", whole(detail.raised), allowance(detail.budgeted)),
  ];
}

/** `detail` with the part of its plot that is to be seen: its latest points, and any open alarm's onset. */
export function inView(detail) {
  const { reading, time, value, tracks, stride } = detail.plot;
  let from = current().all ? 0 : reading.length - RECENT;
  const open = spansOf(detail).find(({ end }) => end === Infinity);
  if (open) {
    const onset = reading.findIndex((number) => number >= open.onset);
    from = Math.min(from, onset - Math.max(BEFORE_ONSET, (reading.length - onset) >> 1));
  }
  const cut = (column) => column.slice(Math.max(from, 0));
  const cutTracks = Object.fromEntries(Object.entries(tracks).map(([side, shares]) => [side, cut(shares)]));
  return {
    ...detail,
    plot: { reading: cut(reading), time: cut(time), value: cut(value), tracks: cutTracks, stride },
  };
}

export function facts(detail) {
  const kept = detail.plot.reading.length;
  const pace = detail.interval && `One reading every ${lasting(detail.interval)}. `;
  const range = current().all ? [null, "Show the latest"] : [1, `Show all ${whole(kept)} kept`];
  const action = (command, name) => el("button", { "data-command": command }, name);
  return [
    notesOf(detail),
    el(
      "footer",
      {},
      el("p.range", {}, pace, kept > RECENT && el("a", { href: linkWith({ all: range[0] }) }, range[1])),
      el(
        "div.buttons",
        {},
        detail.state === "paused" ? action("resume", "Resume") : action("pause", "Pause"),
        action("relearn", "Relearn"),
      ),
    ),
  ];
}
