// The live fleet: each stream's story, the table of them, and the latest signals.
import { isSame, linkTo, linkWith } from "./address.js";
import { sparkline } from "./chart.js";
import { el } from "./dom.js";
import { allStreams, bar, tableOf } from "./parts.js";
import { ago, clock, zone } from "./times.js";
import { counted, keyOf, lasting, measured, percent, titled, whole } from "./words.js";

export const MOST_ROWS = 500;

export function pulse({ workers, time }) {
  const answered = workers.filter(({ error }) => !error);
  const total = (key) => answered.reduce((sum, worker) => sum + worker[key], 0);
  const count =
    answered.length < workers.length
      ? `${answered.length} of ${workers.length} workers`
      : counted(workers.length, "worker");
  return [
    el("span", { title: workers.map(({ url }) => url).join("\n") }, count),
    el("span.wide", {}, counted(total("readings"), "reading")),
    total("rejected") > 0 && el("span.doubt", {}, `${whole(total("rejected"))} rejected`),
    el("span.live", {}, clock(time, time), el("span.wide", {}, ` ${zone()}`)),
  ];
}

/** The reasons that a stream is in doubt, as the metrics name them, in a few words. */
const DOUBTS = {
  baseline: "doubtful baseline",
  off_pace: "off its pace",
  hardly_charted: "hardly charted",
  over_budget: "over budget",
  raised_limits: "widened limits",
};

/** What there is to say of a stream, and since when. */
export function story(row, now) {
  const { alarm, learning, state } = row;
  const change = alarm?.change ?? "has raised an alarm";
  const since = (time) => time && `since ${clock(time, now)}, ${ago(time, now)}`;
  if (state === "paused")
    return [
      alarm?.open ? "is paused, with an alarm open" : "is paused",
      `until ${clock(row.paused_until, now)}`,
    ];
  if (state === "alarm" && row.silent) return [`is silent, and in alarm: it ${change}`, since(row.time)];
  if (state === "alarm") return [change, alarm?.began && `began ${ago(alarm.began, now)}`];
  if (state === "stale") return ["is silent", since(row.time)];
  if (state === "unwatched" || state === "idle") return ["is not watched", row.why];
  if (learning) {
    const left = learning.seconds_left === null ? "" : `, about ${lasting(learning.seconds_left)} left`;
    return ["is learning", `${whole(learning.readings)} of ${whole(learning.of)} readings${left}`];
  }
  const past = alarm?.signalled && `last alarm ended ${ago(alarm.signalled, now)}`;
  return [
    row.condition === "doubtful" ? "has no alarm" : state === "flat" ? "is flat" : "is in control",
    past,
  ];
}

export const silenceOf = ({ silent, state, time }, now) =>
  silent &&
  state === "alarm" &&
  time &&
  `It has sent nothing since ${clock(time, now)}, ${ago(time, now)}, so its alarm cannot clear.`;

function tableRow(row, now, chosen) {
  const [what, when] = story(row, now);
  const share = row.learning ? row.learning.readings / row.learning.of : row.share;
  return el(
    `tr.${row.condition}`,
    { "data-key": keyOf(row), "aria-current": isSame(row, chosen) && "true" },
    el(
      "td.name",
      {},
      el("a", { href: linkTo(row), title: `Under monitor ${row.monitor}`, "data-reveals": "" }, titled(row)),
      el(
        "p",
        {},
        el("span.what", {}, what.replace(/^(is|has) /, "")),
        when && ` · ${when}`,
        row.in_doubt.map((reason) => el("span.doubt", {}, ` · ${DOUBTS[reason]}`)),
      ),
    ),
    el("td.recent", {}, sparkline(row)),
    el("td.number.wide", {}, measured(row.value, row.baseline)),
    el(
      "td.number.share",
      {},
      row.learning ? "–" : percent(row.share),
      bar(share, row.state === "in_control" && share >= 0.5 ? "near" : row.state),
    ),
  );
}

export function table(fleet, chosen, now) {
  const { streams, matching, monitors, workers } = fleet;
  if (!streams.length) {
    const heard = workers.some(({ readings, rejected }) => readings || rejected);
    const why = heard
      ? "Messages have come, but no monitor has taken a stream. `shiftwatch check CONFIG --sample 10` shows how they are read."
      : "No reading has come yet.";
    return el("p.empty", {}, allStreams(monitors) ? "No stream matches." : why);
  }
  const heads = [
    ["name", "Stream, worst first"],
    ["recent", "Recent"],
    ["number.wide", "Now"],
    ["number.share", "Evidence"],
  ];
  return [
    tableOf(
      heads.map(([kind, name]) => el(`th.${kind}`, {}, name)),
      streams.map((row) => tableRow(row, now, chosen)),
    ),
    matching > streams.length &&
      el(
        "p.more",
        {},
        `The worst ${whole(streams.length)} of ${whole(matching)}. `,
        streams.length < MOST_ROWS
          ? el("a", { href: linkWith({ more: 1 }) }, "Show more")
          : "Search to find the rest.",
      ),
  ];
}

/** A signal in a line. Its own summary has a time in UTC, so this one is made in the reader's zone. */
function lineOf(signal, now) {
  const { kind, change, hard_limit, resumed, rule_text, began, time, summary } = signal;
  if (kind === "stale" && !resumed && time) return `${titled(signal)} has been silent since ${clock(time, now)}`;
  if (!change || !began || hard_limit) return summary;
  return `${titled(signal)} ${change} since ${clock(began, now)}${rule_text ? `: ${rule_text}` : ""}`;
}

export function signalList(signals, now) {
  if (!signals.length) return el("p.empty", {}, "There has been none.");
  const item = (signal) =>
    el(
      "li",
      { "data-key": signal.id },
      el("time", {}, signal.time ? clock(signal.time, now) : ""),
      el(
        `span.badge.${signal.kind === "clear" || signal.resumed ? "idle" : signal.kind}`,
        {},
        signal.resumed ? "back" : signal.kind === "stale" ? "silent" : signal.kind,
      ),
      el(
        "a",
        { href: linkTo(signal, signal.kind === "alarm" ? signal.id : signal.alarm), "data-reveals": "" },
        lineOf(signal, now),
      ),
    );
  return el("ol.signals", {}, signals.map(item));
}
