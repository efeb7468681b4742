// The whole fleet: the verdict, the table, the signals, and what is wrong with the workers.
import { current, isSame, linkTo, linkWith } from "./address.js";
import { sparkline } from "./chart.js";
import { el } from "./dom.js";
import { allStreams, bar, streamsIn, tableOf } from "./parts.js";
import { STATES, ago, clock, counted, lasting, measured, percent, titled, whole } from "./words.js";

export const MOST_ROWS = 500;
/** Messages waiting at one worker, beyond which the page says that it is behind. */
const BEHIND = 10_000;

export function verdictOf({ monitors, workers }) {
  const [alarms, silent, learning] = ["alarm", "stale", "learning"].map((state) =>
    streamsIn(monitors, state),
  );
  const total = allStreams(monitors);
  if (alarms) return ["alarm", `${counted(alarms, "stream")} in alarm`];
  if (!total && workers.length === 1 && !workers[0].ready) return ["idle", "Starting up"];
  if (workers.some(({ ready, problems }) => !ready || problems.length))
    return ["stale", "Part of the fleet is out of sight"];
  if (silent) return ["stale", `${counted(silent, "stream")} silent`];
  if (!total) return ["idle", "Waiting for readings"];
  return learning === total
    ? ["learning", "Learning what is normal"]
    : ["in_control", "No stream is in alarm"];
}

export function verdict(fleet) {
  const [kind, words] = verdictOf(fleet);
  const chip = (state, count, name) =>
    el(
      `a.chip.${state ?? "all"}`,
      { href: linkWith({ state }), "aria-current": current().state === state && "true" },
      el("strong", {}, whole(count)),
      name,
    );
  const states = Object.keys(STATES).filter(
    (state) => streamsIn(fleet.monitors, state) || state === current().state,
  );
  return [
    el(`h1.${kind}`, {}, words),
    el(
      "nav",
      { "aria-label": "Streams by state" },
      chip(undefined, allStreams(fleet.monitors), "All"),
      states.map((state) => chip(state, streamsIn(fleet.monitors, state), STATES[state])),
    ),
  ];
}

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
    total("rejected") > 0 && el("span.wide.doubt", {}, `${whole(total("rejected"))} rejected`),
    el("span.live", {}, `${clock(time, time)} UTC`),
  ];
}

export function troubles({ workers }) {
  return workers.flatMap(({ url, error, ready, problems, lag }) => {
    if (error) return [`The streams of ${url} are missing here: ${error}.`];
    return [
      ...problems.map((problem) => `${url} ${problem}.`),
      !ready && `${url} is taking over its partitions, so some streams may be missing.`,
      lag > BEHIND && `${url} is ${whole(lag)} messages behind, so its streams are shown as they were.`,
    ].filter(Boolean);
  });
}

/** What there is to say of a stream, and since when. */
export function story(row, now) {
  const { alarm, learning, state } = row;
  if (state === "paused") return ["is paused", `until ${clock(row.paused_until, now)} UTC`];
  if (alarm?.open)
    return [alarm.change, alarm.began && `since ${clock(alarm.began, now)} UTC, ${ago(alarm.began, now)}`];
  if (state === "stale")
    return ["is silent", row.time && `since ${clock(row.time, now)} UTC, ${ago(row.time, now)}`];
  if (state === "idle") return ["is idle", "and not charted until its gate opens"];
  if (learning) {
    const left = learning.seconds_left === null ? "" : `, about ${lasting(learning.seconds_left)} left`;
    return ["is learning", `${whole(learning.readings)} of ${whole(learning.of)} readings${left}`];
  }
  const past = alarm?.signalled && `alarm ended ${ago(alarm.signalled, now)}`;
  return [state === "flat" ? "is flat" : "is in control", past];
}

function tableRow(row, now, chosen) {
  const [what, when] = story(row, now);
  const began = row.state === "alarm" && row.alarm?.began;
  const doubts = [row.off_pace && "off its pace", row.doubtful && "doubtful baseline"].filter(Boolean);
  const share = row.learning ? row.learning.readings / row.learning.of : row.share;
  return el(
    `tr.${row.state}`,
    { "aria-current": isSame(row, chosen) && "true" },
    el(
      "td.name",
      {},
      el("a", { href: linkTo(row), title: `${titled(row)}, under ${row.monitor}` }, titled(row)),
      el(
        "p",
        {},
        el("span.what", {}, what.replace(/^is /, "")),
        (began || when) && ` · ${began ? `began ${ago(began, now)}` : when}`,
        doubts.map((doubt) => el("span.doubt", {}, ` · ${doubt}`)),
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

export function table(fleet, chosen) {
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
    ["number.share", "Of limit"],
  ];
  return [
    tableOf(
      heads.map(([kind, name]) => el(`th.${kind}`, {}, name)),
      streams.map((row) => tableRow(row, fleet.time, chosen)),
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

export function signalList(signals, now) {
  if (!signals.length) return el("p.empty", {}, "None since the workers started.");
  const item = (signal) =>
    el(
      "li",
      {},
      el("time", {}, signal.time ? clock(signal.time, now) : ""),
      el(
        `span.badge.${signal.kind === "clear" || signal.resumed ? "in_control" : signal.kind}`,
        {},
        signal.resumed ? "back" : signal.kind,
      ),
      el("a", { href: linkTo(signal) }, signal.summary),
    );
  return el("ol.signals", {}, signals.map(item));
}
