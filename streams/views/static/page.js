// The live page: ask the worker every second, and show what it says.
import { current, isSame, linkTo, linkWith, moveTo, onMove } from "./address.js";
import { get } from "./client.js";
import { askAbout } from "./commands.js";
import { askForIncidents, followSearch, showIncidents, whenAnswered } from "./desk.js";
import { byId, el, show } from "./dom.js";
import { MOST_ROWS, pulse, signalList, silenceOf, story, table } from "./fleet.js";
import { machineChips, machineFilter, machineTable, needingAttention } from "./machines.js";
import { bar, chips, monitorCard } from "./parts.js";
import { plotsIn } from "./plots.js";
import { askForReview, showReview } from "./review.js";
import { facts, headline } from "./stream.js";
import { OWN_ZONE, clock, useZones, zoneSwitch } from "./times.js";
import { historyRead, troubles, verdictOf, verdictWith } from "./verdict.js";
import { counted, lasting, percent, titled, whole } from "./words.js";

const EVERY = 1000;
const TYPING = 150;
const NEWS_LASTS = 15_000;
/** A worker may take 3 s to give up on another. An answer later than this is overdue. */
const OVERDUE = 4000;
/** Readings that the plots show at first, and at least how many from before an open alarm's onset. */
const RECENT = 400;
const BEFORE_ONSET = 200;

const plot = plotsIn(byId("plots"), [200, 110], latestReadings);
let fleet, incidents, machines, detail, charts, timer, news, failure;
// On the page's own clock: when the figures came, and since when a question has gone unanswered.
let receivedAt, waitingSince;
let turn = 0;
// Whether the page chose the stream on show, in which case a search may choose again.
let chosenByPage = false;

const VIEWS = { incidents: "Incidents", machines: "Machines", streams: "Streams", review: "Review" };

/** The page opens on incidents, unless its address is about streams. */
function viewInUse() {
  const { view, stream, search, state, only, machine } = current();
  return Object.hasOwn(VIEWS, view) ? view : stream || search || state || only || machine ? "streams" : "incidents";
}

function latestReadings({ readings, episodes, panels }) {
  const from = readings - RECENT * Math.ceil((panels[0]?.size?.at(-1) ?? 1) / 5);
  const open = episodes.findLast((episode) => episode.open);
  const onset = open && (open.onset ?? -Infinity);
  return [open ? Math.min(from, onset - Math.max(BEFORE_ONSET, (readings - onset) / 2)) : from, Infinity];
}

/** The worker's time now, so that ages go on growing when it stops answering. */
const workerTime = () => Date.parse(fleet.time) + performance.now() - receivedAt;

async function ask(path, query) {
  waitingSince ??= performance.now();
  try {
    return await get(path, query);
  } finally {
    waitingSince = undefined;
  }
}

/** The fleet, when it came, the incidents, and what else the view needs. */
async function askForAll(own, view) {
  const { search, state, only, machine, more } = view === "streams" ? current() : {};
  const latest = await ask("fleet", { search, state, monitor: only, asset: machine, limit: more && MOST_ROWS });
  const at = performance.now();
  if (view === "incidents") return [latest, at, await askForIncidents(ask, () => own === turn)];
  const counts = await ask("incidents", { limit: 0 });
  if (view === "machines") return [latest, at, counts, await askForMachines()];
  return [latest, at, counts, await (view === "review" ? askForReview(ask) : askForCharts(own, latest))];
}

function askForMachines() {
  const { find, among, order, back, more } = current();
  return ask("machines", { search: find, state: among, sort: order, reverse: back && true, limit: more && MOST_ROWS });
}

/** The charts of the stream in the address, which is the worst if there was none. */
async function askForCharts(own, latest) {
  if (own === turn && !current().stream && latest.streams.length) {
    moveTo(linkTo(latest.streams[0]));
    chosenByPage = true;
  }
  const name = current().stream;
  return name ? (await ask("stream", { name })).charts : [];
}

async function refresh(afresh) {
  clearTimeout(timer);
  const [own, view] = [++turn, viewInUse()];
  const asked = performance.now();
  const answers = await askForAll(own, view).catch((error) => error);
  if (own !== turn) return;
  // A large fleet's machines cost its workers some time, which charting needs more.
  const rest = view === "machines" ? Math.min(10 * (performance.now() - asked), 5 * EVERY) : 0;
  if (!document.hidden) timer = setTimeout(refresh, Math.max(EVERY, rest));
  failure = answers instanceof Error ? answers : null;
  if (!failure) {
    [fleet, receivedAt, incidents] = answers;
    for (const part of document.querySelectorAll("[data-shown-in]"))
      part.hidden = part.dataset.shownIn !== view;
    if (view === "streams") showStreams(answers[3], afresh);
    else detail = null;
    if (view === "incidents") showIncidents(fleet, incidents, workerTime());
    if (view === "machines") showMachines(answers[3]);
    if (view === "review") showReview(answers[3]);
    showTop(view);
  }
  showNotices();
}

function showStreams(found, afresh) {
  const wanted = current();
  charts = found;
  const under = charts.filter(({ monitor }) => monitor === wanted.monitor);
  detail = under.find((chart) => isSame(chart, wanted)) ?? under[0] ?? charts[0];
  if (detail && !isSame(detail, wanted)) moveTo(linkTo(detail, wanted.alarm));
  showFleet();
  showStream();
  plot(detail, wanted.alarm, afresh);
}

function showMachines(found) {
  const { machines: rows, matching, states, left_out } = (machines = found);
  const none = current().find || current().among ? "No machine matches." : "No reading has come yet.";
  const more = rows.length < MOST_ROWS ? el("a", { href: linkWith({ more: 1 }) }, "Show more") : "Search to find the rest.";
  show(byId("machine-chips"), machineChips(states));
  show(
    byId("machine-table"),
    rows.length ? machineTable(rows, workerTime()) : el("p.empty", {}, none),
    matching > rows.length && el("p.more", {}, `The first ${whole(rows.length)} of ${whole(matching)}. `, more),
    left_out > 0 && el("p.more", {}, `Up to ${whole(left_out)} calmer machines are not counted here. A search finds them.`),
  );
}

/** What every view has. */
function showTop(view) {
  const now = workerTime();
  const [worst] = fleet.streams;
  const elsewhere = view === "streams" && worst?.state === "alarm" && !isSame(worst, detail);
  const { tone, words, aside } = firstLine();
  show(
    byId("verdict"),
    el(`h1.${tone}`, {}, words),
    el(
      "p",
      {},
      aside && el("span", {}, aside),
      elsewhere &&
        el("a", { href: linkTo(worst), "data-reveals": "" }, `${titled(worst)} ${story(worst, now)[0]}`),
    ),
  );
  const tab = ([name, title]) =>
    el(
      "a",
      { href: linkWith({ view: name }), "aria-current": name === view && "page" },
      title,
      name === "incidents" && incidents.open > 0 && ` (${whole(incidents.open)} open)`,
    );
  show(byId("views"), Object.entries(VIEWS).map(tab));
  show(byId("pulse"), pulse(fleet));
  show(byId("zones"), zoneSwitch());
}

function firstLine() {
  const view = viewInUse();
  const said = view === "streams" ? verdictOf(fleet) : verdictWith(incidents, fleet);
  const count = view === "machines" && machines && !current().find && needingAttention(machines.states);
  if (!count) return said;
  const total = Object.values(machines.states).reduce((sum, each) => sum + each, machines.left_out);
  return {
    tone: machines.states.alarm ? "alarm" : "stale",
    words: `${whole(count)} of ${counted(total, "machine")} ${count === 1 ? "needs" : "need"} attention`,
    aside: [said.words, said.aside].filter(Boolean).join(" · "),
  };
}

function showFleet() {
  const now = workerTime();
  show(
    byId("chips"),
    machineFilter(),
    chips(fleet.matching_states, current().state, (state) => linkWith({ state, more: null })),
  );
  show(
    byId("only"),
    el("option", { value: "" }, "All monitors"),
    fleet.monitors.map(({ name }) => el("option", { value: name }, name)),
  );
  if (document.activeElement !== byId("only")) byId("only").value = current().only ?? "";
  show(byId("table"), table(fleet, detail, now));
  show(byId("signals"), signalList(fleet.signals, now));
  show(byId("monitors"), fleet.monitors.map(monitorCard));
}

function showStream() {
  const { stream, alarm } = current();
  if (!detail) {
    const absent = stream
      ? `No worker in sight has a stream named ${stream}.`
      : "A stream's chart will appear here.";
    show(byId("headline"), el("p.empty", {}, absent));
    return ["facts", "actions"].forEach((id) => show(byId(id)));
  }
  const now = workerTime();
  const [what, when] = story(detail, now);
  const others = charts.filter((other) => other !== detail);
  const warnings = [silenceOf(detail, now)];
  const action = (command, name) => el("button", { "data-command": command }, name);
  show(
    byId("headline"),
    headline(detail, { condition: detail.condition, what, when, warnings, chosen: alarm, others, now }),
  );
  show(
    byId("actions"),
    detail.state === "paused" ? action("resume", "Resume") : action("pause", "Pause"),
    action("relearn", "Relearn"),
  );
  show(byId("facts"), facts(detail, alarm, now));
}

/** Why the figures are not live, if they are not. */
function loss() {
  if (failure?.status === 400)
    return [
      "This address is not valid",
      ` (${failure.message}). `,
      el(
        "a",
        { href: `#view=${viewInUse()}` },
        `Show all ${viewInUse() === "review" ? "incidents" : viewInUse()}`,
      ),
    ];
  const waited = performance.now() - waitingSince;
  const from = fleet ? ` What you see is from ${clock(fleet.time, Date.now())}.` : "";
  if (failure?.status === 401) return ["You are signed out", `. Reload the page to sign in.${from}`];
  if (failure?.status) return ["The worker refuses this page", ` (${failure.message}).${from}`];
  if (failure) return ["The worker does not answer", ` (${failure.message}).${from}`];
  return (
    waited > OVERDUE && [
      "The worker does not answer",
      ` (it was asked ${lasting(Math.floor(waited / 1000))} ago).${from}`,
    ]
  );
}

/** Old figures must not pass for live ones. */
function showNotices() {
  const lost = loss();
  document.title = `${lost ? lost[0] : fleet ? firstLine().words : "Starting"} · shiftwatch`;
  document.body.classList.toggle("lost", Boolean(lost));
  if (lost) show(byId("verdict"), el("h1.stale", {}, lost[0]));
  if (lost && detail) showStream();
  show(
    byId("urgent"),
    lost && el("p.notice.bad", {}, lost),
    Date.now() < news?.until && el(`p.notice.${news.kind}`, {}, news.text),
  );
  const read = fleet ? historyRead(fleet) : null;
  show(
    byId("notices"),
    !lost && fleet && troubles(fleet, incidents).map((text) => el("p.notice", {}, text)),
    !lost &&
      read !== null &&
      el("p.notice.waiting", {}, `Learning from history: ${percent(read)} has been read.`, bar(read, "learning")),
  );
}

function tell(kind, text) {
  news = { kind, text, until: Date.now() + NEWS_LASTS * (kind === "good" ? 1 : 8) };
  showNotices();
  refresh();
}

function filter(changes, delay) {
  const shown = chosenByPage && { stream: null, monitor: null, recipe: null };
  moveTo(linkWith({ view: viewInUse(), ...changes, ...shown, more: null }));
  clearTimeout(timer);
  turn++;
  timer = setTimeout(refresh, delay);
}

async function follow(link) {
  const reveals = link?.hasAttribute("data-reveals");
  chosenByPage &&= Boolean(link) && !reveals;
  for (const name of ["search", "find"]) byId(name).value = current()[name] ?? "";
  useZones(OWN_ZONE, "UTC");
  const opens = link ? link.hasAttribute("data-opens") : current().incident;
  followSearch();
  await refresh(reveals);
  if (opens) byId("incident-head").scrollIntoView({ block: "nearest" });
  if (reveals) byId("headline").scrollIntoView({ block: "nearest" });
}

byId("search").addEventListener("input", ({ target }) => filter({ search: target.value }, TYPING));
byId("find").addEventListener("input", ({ target }) => filter({ find: target.value }, TYPING));
byId("only").addEventListener("change", ({ target }) => filter({ only: target.value }, 0));
byId("actions").addEventListener("click", ({ target }) => {
  if (target.dataset.command) askAbout(target.dataset.command, detail, fleet, tell);
});
whenAnswered(tell, refresh);
document.addEventListener("visibilitychange", () => document.hidden || refresh());
setInterval(showNotices, EVERY / 2);
onMove(follow);
follow();
