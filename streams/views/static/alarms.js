// Episodes in words: how large the change was, when it began, and how it ended.
import { linkTo } from "./address.js";
import { el } from "./dom.js";
import { tableOf, tile } from "./parts.js";
import { moment } from "./times.js";
import { brief, inSd, keyOf, signed, titled, whole } from "./words.js";

/** A size in the sensor's units, and in sd: "+0.52" and "+2.1 sd". Of the noise, its new sd and the old one. */
export function sizeWords(size, { of, sd }) {
  if (of === "noise") return [`sd ${brief(Math.max(sd + size, 0))}`, `was ${brief(sd)}`];
  return [signed(size), sd > 0 ? inSd(size / sd) : "it was flat"];
}

/** `latest` is what to call the present: "Now", or in a report "At the end". */
export function sizeTiles({ sizes }, latest) {
  const sizeTile = (name, size, kind) => tile(name, ...sizeWords(size, sizes), kind);
  return [
    sizes.now !== null && sizeTile(latest, sizes.now, "alarm"),
    sizeTile("At its peak", sizes.peak, sizes.now === null ? "alarm" : "plain"),
    sizeTile("At the alarm", sizes.alarm),
  ];
}

/** A moment by its subgroup, if it has one, and by its time or else its reading. */
export const placed = (subgroup, time, ...rest) =>
  [subgroup && `subgroup ${whole(subgroup)}`, (time || !subgroup) && moment(time, ...rest)]
    .filter(Boolean)
    .join(", ");
const beganAt = (episode, now, fine) =>
  placed(episode.onset_subgroup, episode.began, episode.onset, now, fine);
const raisedAt = (episode, now, fine) => placed(episode.subgroup, episode.time, episode.raised, now, fine);

/** An episode from start to end, as one sentence. */
export function course(episode, now, fine) {
  const { began, onset, cleared, end, ending, sizes, statistic } = episode;
  return [
    (began || onset !== null) && `began at ${beganAt(episode, now, fine)}`,
    episode.raised !== null && `alarm at ${raisedAt(episode, now ?? began, fine)}`,
    statistic && `raised by “${statistic}”`,
    ending && `${ending} at ${moment(cleared, end, now ?? began, fine)}`,
    sizes?.trend === "steady" && "holding steady",
  ]
    .filter(Boolean)
    .join(" · ");
}

/** `episodes` each carry their stream's `monitor`, `stream` and `recipe`. `named` adds a column for those. */
export function episodeTable(episodes, { chosen, now, named, fine }) {
  const cell = (name, ...content) => el("td", { "data-name": name }, content);
  const row = (episode) => {
    const link = (text) => el("a", { href: linkTo(episode, episode.id), "data-reveals": "" }, text);
    const exact = fine ?? episode.fine;
    return el(
      "tr",
      { "data-key": keyOf(episode) + episode.id, "aria-current": episode.id === chosen && "true" },
      named &&
        el(
          "td.name",
          {},
          link(titled(episode)),
          named === "monitor" && el("span.dim", {}, ` ${episode.monitor}`),
        ),
      el("td.change", {}, named ? episode.change : link(episode.change)),
      cell("Began", beganAt(episode, now, exact)),
      cell("Alarm", raisedAt(episode, now, exact)),
      episode.ending
        ? cell(
            "Ended",
            moment(episode.cleared, episode.end, now, exact),
            el("span.dim", {}, ` ${episode.ending}`),
          )
        : cell("Ended", episode.open ? "still open" : "–"),
    );
  };
  const heads = [named && "Stream", "What moved", "Began", "Alarm", "Ended"].filter(Boolean);
  return el(
    "div.episodes",
    {},
    tableOf(
      heads.map((head) => el("th", {}, head)),
      episodes.map(row),
    ),
  );
}
