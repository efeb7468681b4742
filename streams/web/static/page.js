// The live page: ask the worker every second, and show what it says.
import { current, isSame, linkWith } from "./address.js";
import { get } from "./client.js";
import { askAbout } from "./commands.js";
import { byId, el, show } from "./dom.js";
import { MOST_ROWS, pulse, signalList, table, troubles, verdict, verdictOf } from "./fleet.js";
import { monitorCard } from "./parts.js";
import { plotsIn } from "./plots.js";
import { facts, headline, inView } from "./stream.js";
import { clock } from "./words.js";

const EVERY = 1000;
const TYPING = 150;
const NEWS_LASTS = 6000;

const plot = plotsIn(byId("plots"), [200, 120]);
let fleet, detail, timer, news;
let turn = 0;

/** The stream in the address, or else the worst. The one on show stays until another is clearly worse. */
function choice(latest) {
  if (current().stream) return current();
  const [worst] = latest.streams;
  const shown = latest.streams.find((row) => isSame(row, detail));
  return shown && (worst.urgency <= 1 || worst.urgency === shown.urgency) ? shown : worst;
}

async function refresh() {
  clearTimeout(timer);
  const own = ++turn;
  const { search, state, only, more } = current();
  try {
    const latest = await get("fleet", { search, state, monitor: only, limit: more && MOST_ROWS });
    const wanted = choice(latest);
    const { charts } = wanted ? await get("stream", { name: wanted.stream }) : { charts: [] };
    if (own !== turn) return;
    fleet = latest;
    detail =
      charts.find((chart) => isSame(chart, wanted)) ??
      charts.find(({ monitor }) => monitor === wanted.monitor) ??
      charts[0];
    showFleet();
    showStream(wanted, charts);
  } catch (error) {
    if (own !== turn) return;
    showLoss(error);
  }
  if (!document.hidden) timer = setTimeout(refresh, EVERY);
}

function showFleet() {
  document.title = `${verdictOf(fleet)[1]} · shiftwatch`;
  document.body.classList.remove("lost");
  const fresh = news && Date.now() < news.until && el("p.notice.good", {}, news.text);
  show(
    byId("notices"),
    troubles(fleet).map((text) => el("p.notice", {}, text)),
    fresh,
  );
  show(byId("pulse"), pulse(fleet));
  show(byId("verdict"), verdict(fleet));
  show(
    byId("only"),
    el("option", { value: "" }, "All monitors"),
    fleet.monitors.map(({ name }) => el("option", { value: name }, name)),
  );
  if (document.activeElement !== byId("only")) byId("only").value = current().only ?? "";
  show(byId("table"), table(fleet, detail));
  show(byId("signals"), signalList(fleet.signals, fleet.time));
  show(byId("monitors"), fleet.monitors.map(monitorCard));
}

function showStream(wanted, charts) {
  const absent = el(
    "p.empty",
    {},
    wanted ? `No worker in sight has a stream named ${wanted.stream}.` : "A stream's chart will appear here.",
  );
  show(byId("headline"), detail ? headline(detail, charts, fleet.time) : absent);
  plot(detail && inView(detail));
  show(byId("facts"), detail && facts(detail));
}

/** Old figures must not pass for live ones. */
function showLoss(error) {
  document.title = "No answer · shiftwatch";
  document.body.classList.add("lost");
  const since = fleet ? ` What you see is from ${clock(fleet.time, Date.now())} UTC.` : "";
  show(byId("notices"), el("p.notice.bad", {}, `The worker does not answer (${error.message}).${since}`));
}

function filter(changes, delay) {
  history.replaceState(null, "", linkWith({ ...changes, more: null }));
  clearTimeout(timer);
  turn++;
  timer = setTimeout(refresh, delay);
}

async function follow(event) {
  byId("search").value = current().search ?? "";
  const before = event && new URLSearchParams(new URL(event.oldURL).hash.slice(1)).get("stream");
  await refresh();
  if (current().stream && current().stream !== before) byId("headline").scrollIntoView({ block: "nearest" });
}

byId("search").addEventListener("input", ({ target }) => filter({ search: target.value }, TYPING));
byId("only").addEventListener("change", ({ target }) => filter({ only: target.value }, 0));
byId("stream").addEventListener("click", ({ target }) => {
  if (!target.dataset.command) return;
  askAbout(target.dataset.command, detail, fleet.takes_commands, (text) => {
    news = { text, until: Date.now() + NEWS_LASTS };
    refresh();
  });
});
document.addEventListener("visibilitychange", () => document.hidden || refresh());
window.addEventListener("hashchange", follow);
follow();
