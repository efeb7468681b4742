// One stream, on the page and in the report: what moved, since when and by how much.
import { linkTo } from "./address.js";
import { course, episodeTable, sizeTiles } from "./alarms.js";
import { el } from "./dom.js";
import { alarmsNote, alarmsOf, badge, bar, bullets, tile, toggle } from "./parts.js";
import { ago, isFine, moment } from "./times.js";
import { counted, entry, lasting, measured, percent, sentence, titled, whole } from "./words.js";

/** A stream's own list has this many of its episodes. */
const LISTED = 100;

const said = ({ findings }, wanted) =>
  findings.filter(({ severity }) => severity === wanted).map(({ text }) => text);

function baselineTile({ baseline, learning, learned, fields, plot }, field) {
  if (learning)
    return tile("Baseline", "Learning", `${whole(learning.readings)} of ${whole(learning.of)} readings`);
  const [mean, sd] = [baseline.mean, baseline.sd].map((each) =>
    measured(entry(each, field), baseline, field),
  );
  if (plot.expected?.at(-1) != null)
    return tile("Expected", measured(plot.expected.at(-1), baseline), `usual noise (sd) ${sd}`);
  const name = fields.length
    ? `Usual ${fields[field]}`
    : learned.level === "free"
      ? "Followed level"
      : "Usual level";
  return tile(name, mean, `usual noise (sd) ${sd}`);
}

function tilesOf(detail, episode, now) {
  const { baseline, fields, plot } = detail;
  const field = Math.max(fields.indexOf(episode?.field), 0);
  if (episode?.sizes) {
    const was = entry(episode.was, field);
    const before =
      was === null || episode.against_expected
        ? baselineTile(detail, field)
        : tile(
            fields.length ? `${fields[field]} before` : "Level before",
            measured(was, baseline, field),
            null,
          );
    return [sizeTiles(episode, now ? "Now" : "At the end"), before];
  }
  // A chart that restarts has dropped the evidence of its last alarm, which the plot still shows.
  const share = Math.max(detail.share, ...Object.values(plot.tracks).map((shares) => shares.at(-1) ?? 0));
  const step = detail.learned?.kind === "counter" ? "Smallest step in its rate" : "Smallest step";
  return [
    tile(
      now ? "Latest" : "Last reading",
      measured(plot.fields[fields[field]]?.at(-1) ?? detail.value, baseline, field),
      detail.time && (now ? ago(detail.time, now) : moment(detail.time)),
    ),
    baselineTile(detail, field),
    tile("Evidence", detail.learning ? "–" : percent(share), "an alarm needs 100%"),
    detail.smallest_step &&
      tile(step, String(Number(detail.smallest_step.toPrecision(2))), "caught 9 times in 10"),
    tile("Alarms", whole(alarmsOf(detail)), alarmsNote(detail)),
  ];
}

/**
 * `what` and `when` tell the stream's story, unless an episode is `chosen`, and `warnings` qualify it.
 * `now` is null in a report. `others` are the stream's other charts.
 */
export function headline(detail, { condition, what, when, warnings, chosen, others = [], now = null }) {
  const picked = detail.episodes.find(({ id }) => id === chosen);
  const peakOf = ({ sizes }) => Math.abs(sizes?.peak ?? 0);
  const largest = detail.episodes.toSorted((a, b) => peakOf(a) - peakOf(b)).at(-1);
  const episode = picked ?? { alarm: detail.episodes.at(-1), cleared: largest }[condition];
  const fine = isFine(detail) && (picked || detail.interval < 0.1);
  const suspect =
    episode?.suspect && `Other streams agree, so its driver ${episode.suspect} may be at fault.`;
  warnings = [suspect, ...warnings, ...said(detail, "warning")];
  const alsoUnder = (other) =>
    el(
      "a",
      { href: linkTo(other) },
      `also under ${other.monitor}${other.recipe === null ? "" : ` (${other.recipe})`}`,
    );
  return [
    el(
      "div.context",
      {},
      badge(condition),
      el("span.dim", {}, `monitor “${detail.monitor}”`),
      others.map(alsoUnder),
      picked && el("a", { href: linkTo(detail) }, "Back to the whole stream"),
    ),
    el(
      "h2",
      {},
      el("bdi", {}, titled(detail)),
      " ",
      el(`span.what.${picked ? "alarm" : condition}`, {}, picked ? picked.change : what),
    ),
    el(
      "p.when",
      {},
      sentence((episode && course(episode, now, fine)) || when || counted(detail.readings, "reading")),
    ),
    warnings.some(Boolean) && el("p.notice", {}, warnings.filter(Boolean).map(sentence).join(" ")),
    detail.learning && bar(detail.learning.readings / detail.learning.of, "learning"),
    el("dl.tiles", {}, tilesOf(detail, episode, now)),
  ];
}

/** What goes under the plots: the stream's alarms, and what its baseline learned. */
export function facts(detail, chosen, now) {
  const { baseline, fields, interval, episodes, stream, monitor, recipe } = detail;
  const component = (name, i) =>
    `field ${name}: mean ${measured(entry(baseline.mean, i), baseline, i)}, sd ${measured(entry(baseline.sd, i), baseline, i)}`;
  const listed = (now ? episodes.toReversed() : episodes).slice(0, LISTED);
  const [count, note] = [Math.max(alarmsOf(detail), listed.length), alarmsNote(detail)];
  const some = listed.length < count && `the ${now ? "latest" : "first"} ${whole(listed.length)} are listed`;
  return [
    listed.length > 0 && [
      el("h3", {}, counted(count, "alarm"), " ", el("span.dim", {}, [note, some].filter(Boolean).join("; "))),
      episodeTable(
        listed.map((episode) => ({ ...episode, stream, monitor, recipe })),
        { chosen, now, fine: isFine(detail) },
      ),
    ],
    toggle(
      "How this stream is charted",
      bullets(
        [
          `Its chart is ${detail.chart}.`,
          interval && `It sends a reading every ${lasting(interval)}.`,
          ...(baseline ? fields.map(component) : []),
          ...said(detail, "note"),
        ].filter(Boolean),
      ),
    ),
  ];
}
