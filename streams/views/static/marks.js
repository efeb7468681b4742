// Episodes on the plots. An episode is an alarm, from the onset of its change to its clear.
import { linkTo } from "./address.js";
import { widthOf } from "./axes.js";
import { shape } from "./dom.js";
import { across, box, upright } from "./shapes.js";
import { dated, isFine, moment } from "./times.js";
import { entry } from "./words.js";

/** Onsets and former levels are drawn if no more episodes than this are in view. */
const FEW = 30;

/** An episode's readings. An onset that is unknown lies before the plot. */
export function extentOf({ onset, raised, end, open }) {
  const from = onset ?? -Infinity;
  return { from, raised: raised ?? from, to: open ? Infinity : (end ?? raised) };
}

export function episodeShading(episodes, { order, panes, lower }) {
  const shade = (kind, ends) => {
    const runs = [];
    for (const [from, to] of ends.map((pair) => pair.map(order.x)).toSorted((a, b) => a[0] - b[0])) {
      if (from <= runs.at(-1)?.[1]) runs.at(-1)[1] = Math.max(runs.at(-1)[1], to);
      else runs.push([from, to]);
    }
    return runs.map(([from, to]) =>
      [...panes, lower].map(({ top, bottom }) => box(kind, from, to, top, bottom)),
    );
  };
  const extents = episodes.map(extentOf);
  return [
    shade(
      "building",
      extents.map(({ from, raised }) => [from, raised]),
    ),
    shade(
      "episode",
      extents.map(({ raised, to }) => [raised, to]),
    ),
  ];
}

/** "began" and "cleared" over one episode, moved apart if they would meet. */
function endLabels(episode, detail, { reading, time, number }, { order, upper, width }) {
  const { from, to } = extentOf(episode);
  const oneDay = time[0] !== null && dated(time[0]).slice(0, 10) === dated(time.at(-1)).slice(0, 10);
  const when = (at, place) => {
    const group = !at && number?.[reading.findIndex((each) => each >= place)];
    return group ? `subgroup ${group}` : moment(at, place, oneDay || width < 560 ? at : null, isFine(detail));
  };
  const began = from >= reading[0] && `began ${when(episode.began, from)}`;
  const ended = episode.ending && to <= reading.at(-1) && `cleared ${when(episode.cleared, to)}`;
  const [first, second] = [began, ended].map((text) => (text ? widthOf(text) + 8 : 0));
  const start = Math.max(0, Math.min(order.x(from) - first, width - first - second));
  const next = Math.min(Math.max(order.x(to) + 6, start + first), width - second);
  const y = upper.top - 16;
  return [
    began && shape("text.mark.end", { x: start + first - 6, y }, began),
    ended && first + second <= width && shape("text.mark", { x: next, y }, ended),
  ];
}

export function episodeMarks(detail, series, frame, episodes, chosen) {
  const { order, upper, lower, panes, values } = frame;
  const inView = (number) => number >= series.reading[0] && number <= series.reading.at(-1);
  const labelled = episodes.find(({ id }) => id === chosen) ?? episodes.at(-1);
  const edge = (kind, at) =>
    inView(at) &&
    [...panes, lower].map(({ top, bottom }) =>
      upright(kind, order.x(at), top - 12 * (top === upper.top), bottom),
    );
  let last = -Infinity;
  const marks = episodes.map((episode) => {
    const { from, raised, to } = extentOf(episode);
    const x = order.x(raised);
    const was = entry(episode.was, series.field);
    const shown = episode.raised !== null && inView(raised) && (episode === labelled || x - last >= 2);
    if (shown) last = x;
    return [
      (episodes.length <= FEW || episode === labelled) && [
        edge("onset", from),
        episode.ending && edge("ending", to),
        !(series.band && to > series.band.from) &&
          !series.centre &&
          !episode.against_expected &&
          values.holds(was) &&
          across("centre", { left: order.x(from), right: order.x(to) }, values.y(was)),
      ],
      shown &&
        shape(
          "a",
          { href: linkTo(detail, episode.id), tabindex: -1, "aria-label": `Alarm: ${episode.change}` },
          box("target", x - 8, x + 8, upper.top - 18, upper.top + 4),
          shape("path.raised", { d: `M${x} ${upper.top}l-5 -9h10z` }),
        ),
    ];
  });
  return [marks, labelled && endLabels(labelled, detail, series, frame)];
}
