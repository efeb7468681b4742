// The report: a summary, the episodes, and each stream's plots over the whole file.
import { byId, el } from "./dom.js";
import { episodesOf, onsetReading, whatMoved } from "./episodes.js";
import { allStreams, allowance, badge, monitorCard, notesOf, streamsIn, tableOf, tile } from "./parts.js";
import { plotsIn } from "./plots.js";
import { counted, dated, first, lasting, measured, roughly, titled, whole } from "./words.js";

const ENDINGS = {
  recovered: "back to normal",
  new_level: "settled at a new level",
  superseded: "changed again",
};

const keyOf = ({ monitor, stream, recipe }) => JSON.stringify([monitor, stream, recipe ?? null]);
const momentOf = ({ time, reading }) => (time ? dated(time) : `reading ${whole(reading)}`);

function opening(content) {
  const { alarms, monitors, span, files } = content;
  const [streams, open, short] = [
    allStreams(monitors),
    streamsIn(monitors, "alarm"),
    streamsIn(monitors, "learning"),
  ];
  const budgeted = monitors.reduce((sum, monitor) => sum + monitor.budgeted, 0);
  const calm =
    short === streams ? "Nothing was charted" : `No alarm on ${counted(streams - short, "stream")}`;
  const lines = [
    short > 0 && `${counted(short, "stream")} ended before a baseline was learned, and went uncharted`,
    ...Object.entries(content.rejected).map(
      ([reason, count]) => `Left out: ${whole(count)} for the reason ${reason}`,
    ),
  ].filter(Boolean);
  return [
    el(
      "p.dim.source",
      {},
      `shiftwatch report · ${files.slice(0, 10).join(", ")}${files.length > 10 ? ` and ${files.length - 10} more` : ""}`,
    ),
    el(
      "h1",
      {},
      alarms
        ? `${counted(alarms, "alarm")} on ${whole(content.streams_alarmed)} of ${counted(streams, "stream")}`
        : calm,
    ),
    span.length > 0 && el("p.when", {}, `${dated(span[0])} to ${dated(span[1])} UTC`),
    el(
      "dl.tiles",
      {},
      tile(
        "Alarms",
        whole(alarms),
        `on ${counted(content.streams_alarmed, "stream")}`,
        alarms ? "alarm" : "plain",
      ),
      tile(
        "Expected by chance",
        budgeted ? roughly(budgeted) : "–",
        budgeted ? "false alarms, by the budget" : "no budget spent",
      ),
      tile("Open at the end", whole(open), "still in alarm"),
      tile(
        "Readings",
        whole(content.readings),
        span.length > 0 && `over ${lasting((new Date(span[1]) - new Date(span[0])) / 1000)}`,
      ),
    ),
    lines.length > 0 &&
      el(
        "ul.notes",
        {},
        lines.map((line) => el("li.doubt", {}, line)),
      ),
  ];
}

function episodeTable({ signals, alarms, charts, monitors }) {
  const episodes = episodesOf(signals);
  const places = new Map(charts.map((chart, place) => [keyOf(chart), place]));
  const row = ({ alarm, clear }) => {
    const place = places.get(keyOf(alarm));
    const onset = onsetReading(alarm);
    const cells = [
      [place === undefined ? titled(alarm) : el("a", { href: `#plot-${place}` }, titled(alarm))],
      [whatMoved(alarm), monitors.length > 1 && el("p.dim", {}, alarm.monitor)],
      [alarm.began ? dated(alarm.began) : onset === null ? "–" : `reading ${whole(onset)}`],
      [momentOf(alarm)],
      clear ? [momentOf(clear), el("p.dim", {}, ENDINGS[clear.reason] ?? clear.reason)] : ["–"],
    ];
    return el(
      "tr",
      {},
      cells.map((cell) => el("td", {}, cell)),
    );
  };
  const heads = ["Stream", "What moved", "Began", "Alarm", "Cleared"];
  return [
    el(
      "h2",
      {},
      episodes.length < alarms
        ? `The first ${whole(episodes.length)} of ${whole(alarms)} episodes`
        : "Episodes",
    ),
    el(
      "div.card.episodes",
      {},
      tableOf(
        heads.map((head) => el("th", {}, head)),
        episodes.map(row),
      ),
    ),
  ];
}

function streamCard(detail, place) {
  const { baseline, plot, raised } = detail;
  const marked = episodesOf(detail.signals).length;
  const figures = [
    `monitor ${detail.monitor}`,
    baseline &&
      `${detail.learned.level === "free" ? "followed level" : "mean"} ${measured(first(baseline.mean), baseline)}, sd ${measured(first(baseline.sd), baseline)}`,
    `${counted(Math.max(raised, marked), "alarm")} (${allowance(detail.budgeted)})`,
  ];
  const range = [
    `${counted(detail.readings, "reading")}.`,
    plot.stride > 2 && `The lowest and highest of every ${whole(plot.stride)} are drawn.`,
    marked < raised && `The first ${whole(marked)} alarms are marked.`,
  ];
  return el(
    "article.card.stream",
    { id: `plot-${place}` },
    el(
      "header",
      {},
      el("h3", {}, titled(detail)),
      badge(detail.state),
      el("span.dim", {}, figures.filter(Boolean).join(" · ")),
    ),
    el("figure.plots"),
    el("p.range", {}, range.filter(Boolean).join(" ")),
    notesOf(detail),
  );
}

function writeReport(content) {
  const { charts, monitors } = content;
  const cards = charts.map(streamCard);
  const plotted =
    charts.length < allStreams(monitors)
      ? `${whole(charts.length)} of ${whole(allStreams(monitors))} streams`
      : "Streams";
  byId("report").replaceChildren(
    el("header", {}, opening(content)),
    el("section", {}, el("h2", {}, "What was monitored"), el("div.monitors", {}, monitors.map(monitorCard))),
    el("section", {}, content.alarms > 0 && episodeTable(content)),
    el("section", {}, charts.length > 0 && el("h2", {}, `${plotted}, worst first`), cards),
    el(
      "footer.dim",
      {},
      `Made by shiftwatch ${content.version} at ${dated(content.made)} UTC. All times are UTC.`,
    ),
  );
  cards.forEach((card, place) => plotsIn(card.querySelector("figure"), [150, 96])(charts[place]));
}

writeReport(JSON.parse(byId("content").textContent));
