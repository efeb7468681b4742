// The review for a morning meeting.
import { current, encoded, linkWith } from "./address.js";
import { byId, el, show } from "./dom.js";
import { bar, tableOf, tile } from "./parts.js";
import { zone } from "./times.js";
import { counted, lasting, roughly, whole } from "./words.js";

const PERIODS = { "1d": "Last 24 hours", "7d": "Last 7 days", "30d": "Last 30 days", "90d": "Last 90 days" };
/** It goes through every incident of the period, so it is asked for only this often, in milliseconds. */
const REVIEW_LASTS = 5000;

const periodInUse = () => (Object.hasOwn(PERIODS, current().period) ? current().period : "7d");
let latest = {};

export async function askForReview(ask) {
  const query = { since: periodInUse(), zone: zone() };
  if (latest.asked !== encoded(query) || performance.now() > latest.until)
    latest = { asked: encoded(query), review: await ask("review", query), until: performance.now() + REVIEW_LASTS };
  return latest.review;
}

/** A count of the period, which leads to the list of its incidents unless there are none. */
function listed(count, filters, text = whole(count)) {
  const [period, href] = [periodInUse(), { view: "incidents", zone: current().zone, ...filters }];
  return count ? el("a", { href: `#${encoded({ opened: period, period, ...href })}` }, text) : text;
}

function reviewCard(title, note, heads, rows, none) {
  const row = (cells) =>
    el(
      "tr",
      {},
      cells.map((cell, i) => el("td", { "data-name": i > 0 && heads[i] }, cell)),
    );
  return el(
    "section",
    {},
    el("h2", {}, title, " ", el("span.dim", {}, note)),
    el(
      "div.card",
      {},
      rows.length
        ? el(
            "div.episodes",
            {},
            tableOf(
              heads.map((head) => el("th", {}, head)),
              rows.map(row),
            ),
          )
        : el("p.empty", {}, none),
    ),
  );
}

export function showReview(review) {
  const { incidents, verdicts, by_day, median_to_acknowledge, longest_to_acknowledge } = review;
  const chip = ([period, name]) =>
    el(
      "a.chip.all",
      { href: linkWith({ period }), "aria-current": period === periodInUse() && "true" },
      name,
    );
  const judged = Object.entries(verdicts)
    .filter(([, count]) => count)
    .map(([verdict, count], i) => [i ? ", " : ": ", listed(count, { verdict }, `${whole(count)} ${verdict}`)]);
  const busiest = Math.max(...Object.values(by_day));
  const waited = (seconds) => lasting(Math.max(seconds, 1));
  const toStream = (stream) =>
    el("a", { href: linkWith({ view: null, stream, monitor: null, recipe: null, alarm: null }) }, stream);
  show(
    byId("review"),
    el("nav.periods", { "aria-label": "Period" }, Object.entries(PERIODS).map(chip)),
    el(
      "dl.tiles",
      {},
      tile(
        "Incidents a day",
        roughly(review.per_day),
        [listed(incidents, {}, counted(incidents, "incident")), judged],
      ),
      tile(
        "Time to acknowledge",
        median_to_acknowledge === null ? "–" : waited(median_to_acknowledge),
        median_to_acknowledge === null
          ? "none was acknowledged"
          : `the median; at most ${waited(longest_to_acknowledge)}`,
      ),
      tile(
        "Never acknowledged",
        listed(review.unacknowledged, { standing: "unacknowledged" }),
        listed(review.open, { standing: "open" }, `${whole(review.open)} of the period's incidents still open`),
      ),
      tile(
        "Standing alarms",
        listed(review.standing_count, { standing: "standing", opened: null }),
        "open for over a day",
        review.standing_count ? "alarm" : "plain",
      ),
    ),
    el(
      "div.cards",
      {},
      reviewCard(
        "False alarms beside the budget",
        "an unjudged one may be false too",
        ["Monitor", "False", "Budget", "Expected", "Real", "Planned", "Unjudged"],
        review.alarms.map((each) => [
          [each.monitor, el("span.dim", {}, ` ${each.unit}`)],
          listed(each.false, { under: each.monitor, verdict: "false" }),
          ...[each.budgeted, each.expected].map((count) => (count ? roughly(count) : "–")),
          ...["real", "planned", "unjudged"].map((verdict) => listed(each[verdict], { under: each.monitor, verdict })),
        ]),
        "Nothing was charted.",
      ),
      reviewCard(
        "Incidents by day",
        `in ${zone()}`,
        ["Day", "Count", " "],
        Object.entries(by_day)
          .toReversed()
          .map(([day, count]) => [day, listed(count, { day }), bar(count / busiest, "learning")]),
        "There was none.",
      ),
      reviewCard(
        "Noisiest streams",
        null,
        ["Stream", "Alarms", "Incidents", "False"],
        review.noisiest.map((each) => [
          toStream(each.stream),
          whole(each.alarms),
          listed(each.incidents, { of: each.stream }),
          listed(each.false, { of: each.stream, verdict: "false" }),
        ]),
        "No stream raised an alarm.",
      ),
      reviewCard(
        "Alarms that stand for over a day",
        review.standing_count > review.standing.length && `the oldest ${review.standing.length}`,
        ["Stream", "Open for"],
        review.standing.map(({ incident, stream, seconds }) => [
          el("a", { href: `#${encoded({ incident, zone: current().zone })}` }, stream),
          lasting(seconds),
        ]),
        "There is none.",
      ),
    ),
  );
}
