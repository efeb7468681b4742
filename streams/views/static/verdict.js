// The fleet in one line. It is green only if every stream was looked at just now, and is fine.
import { allStreams, streamsIn } from "./parts.js";
import { counted, lasting, whole } from "./words.js";

/** A worker is behind if so many messages wait, or if it last reached the end of its log so many seconds ago. */
const BEHIND = 10_000;
const BEHIND_SECONDS = 30;

const isBehind = ({ lag, behind }) => lag > BEHIND || behind > BEHIND_SECONDS;
const totalOf = (parts, key) => parts.reduce((sum, part) => sum + part[key], 0);

/** The findings that say that some streams are not watched, though they may have no row to show it. */
const unseenIn = (monitors) =>
  monitors
    .flatMap(({ findings }) => findings)
    .filter(({ code }) => ["waiting", "never_open", "full"].includes(code))
    .map(({ text }) => text);

/** Its tone, its words, and what else the reader must know. */
export function verdictOf({ monitors, workers }) {
  const count = (state) => streamsIn(monitors, state);
  const [total, alarms, fine] = [allStreams(monitors), count("alarm"), count("in_control") + count("flat")];
  const [silent, doubted] = [totalOf(monitors, "silent"), totalOf(monitors, "doubted")];
  const empty = monitors.filter((monitor) => !allStreams([monitor])).length;
  const alsoSilent = silent - count("stale");
  const rest = [
    alsoSilent > 0 && `${whole(alsoSilent)} in alarm and silent`,
    count("stale") && `${whole(count("stale"))} silent`,
    count("unwatched") && `${whole(count("unwatched"))} unwatched`,
    count("paused") && `${whole(count("paused"))} paused`,
    count("idle") && `${whole(count("idle"))} idle`,
    count("learning") && `${whole(count("learning"))} still learning`,
    doubted && `${whole(doubted)} in doubt`,
    total && empty && `${counted(empty, "monitor")} with no stream`,
  ].filter(Boolean);
  const said = (tone, words, aside = rest) => ({ tone, words, aside: aside.join(" · ") });
  const late = workers.filter(isBehind);

  if (alarms)
    return said(
      "alarm",
      `${counted(alarms, "stream")} in alarm${silent ? `, ${whole(silent)} silent` : ""}`,
      rest.filter((words) => words !== `${whole(silent)} silent`),
    );
  if (!total && workers.length === 1 && !workers[0].ready) return said("idle", "Starting up");
  if (workers.some(({ ready, problems }) => !ready || problems.length))
    return said("stale", "Part of the fleet is out of sight");
  if (late.length) return said("stale", "Behind: the latest readings are not charted yet");
  if (silent) return said("stale", `${counted(silent, "stream")} silent`, rest.slice(1));
  const waiting = unseenIn(monitors).length > 0;
  if (!total && !waiting) return said("idle", "Waiting for readings");
  if (!total) return said("stale", "No stream is being watched");
  if (count("learning") === total) return said("learning", "Learning what is normal", []);
  if (count("paused") === total) return said("stale", "Every stream is paused", []);
  if (!fine) return said("stale", "No stream is being watched");
  const qualified = doubted || empty || waiting || count("unwatched") || count("paused");
  const tone = qualified ? "stale" : fine < total ? "idle" : "in_control";
  return said(
    tone,
    fine < total ? `No alarm on ${whole(fine)} of ${counted(total, "stream")}` : "No stream is in alarm",
  );
}

/** The same with the incidents first. Without them all in sight, it is never green. */
export function verdictWith({ open, unacknowledged, trouble }, fleet) {
  const { tone, words, aside } = verdictOf(fleet);
  const rest = [words, aside].filter(Boolean).join(" · ");
  if (!open && trouble && tone !== "alarm")
    return { tone: "stale", words: "Incidents are out of sight", aside: rest };
  if (!open) return { tone, words, aside };
  const waiting =
    unacknowledged === open
      ? ""
      : unacknowledged
        ? `, ${whole(unacknowledged)} unacknowledged`
        : ", acknowledged";
  return { tone: "alarm", words: `${counted(open, "open incident")}${waiting}`, aside: rest };
}

/** The share of the history that has been read, while any worker is learning from some. */
export function historyRead({ workers }) {
  const shares = workers.filter(({ error }) => !error).map(({ history_read }) => history_read);
  if (shares.every((share) => share === null)) return null;
  return shares.reduce((sum, share) => sum + (share ?? 1), 0) / shares.length;
}

/** What is wrong with the workers and the incidents, and which streams are out of sight. */
export function troubles({ workers, monitors }, { trouble }) {
  const unseen = trouble ? [`Incidents may be missing or out of date: ${trouble}.`] : [];
  return [...workerTroubles(workers), ...unseen, ...new Set(unseenIn(monitors))];
}

function workerTroubles(workers) {
  return workers.flatMap((worker) => {
    const { url, error, ready, problems, lag, behind } = worker;
    if (error) return [`The streams of ${url} are missing here: ${error}.`];
    const late = [behind > BEHIND_SECONDS && lasting(behind), lag > 0 && counted(lag, "message")].filter(
      Boolean,
    );
    return [
      ...problems.map((problem) => `${url} ${problem}.`),
      !ready && `${url} is taking over its partitions, so some streams may be missing.`,
      isBehind(worker) && `${url} is ${late.join(" and ")} behind, so its streams are shown as they were.`,
    ].filter(Boolean);
  });
}
