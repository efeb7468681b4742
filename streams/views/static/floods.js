// A flood on the page: its one row in the list, and its members in the dialog that answers them.
import { linkWith } from "./address.js";
import { el } from "./dom.js";
import { withinAsset } from "./incident.js";
import { ago, clock } from "./times.js";
import { counted, lasting, whole } from "./words.js";

/** A member that opened over so many milliseconds from most of the others may have another cause. */
const APART = 30_000;

/** Whether an answer to a flood would change this member. */
export function isFor(answer, { acknowledged, verdict, judged_together }) {
  return answer === "ack" ? !acknowledged : answer === "withdraw" ? judged_together : !verdict;
}

export const floodButton = (id, count) =>
  el("button", { "data-answer": "flood", "data-incident": id }, `Answer all ${whole(count)}…`);

/** `incident` is the member that stands for it in the list. */
export function floodRow({ count, assets, opened, open, answers, members }, incident, chosen, now) {
  const answered = Object.entries(answers).map(([answer, some]) => `${whole(some)} ${answer}`);
  const waiting = count - Object.values(answers).reduce((sum, some) => sum + some, 0);
  const member = ({ id, asset, is_open }) =>
    el(
      is_open ? "a.alarm" : "a.idle",
      { href: linkWith({ incident: id }), "data-opens": "", "aria-current": id === chosen?.id && "true" },
      asset,
    );
  const all = linkWith({ flood: incident.flood, skip: null });
  return el(
    "li.flood",
    { "data-key": `flood ${incident.flood}`, "aria-current": incident.flood === chosen?.flood && "true" },
    el("a", { href: all, title: "List them one by one" }, `${counted(assets, "machine")} alarmed together`),
    el("span.badges", {}, el(open ? "span.badge.alarm" : "span.badge.idle", {}, open ? `${whole(open)} open` : "Closed")),
    el(
      "p.members",
      {},
      members.map(member),
      count > members.length && el("a", { href: all }, `and ${whole(count - members.length)} more`),
    ),
    el("p", {}, [waiting > 0 && `${whole(waiting)} unanswered`, ...answered].filter(Boolean).join(", ")),
    el("p.dim", {}, `${clock(opened, now)} · ${ago(opened, now)}`, floodButton(incident.id, count)),
  );
}

/** A tick box for each member, which is off if the answer would leave that one as it is. */
export function memberChoices({ count, members }, answer) {
  const [early, late] = [0.25, 0.75].map((share) => members[Math.round(share * (members.length - 1))]?.opened);
  const when = (opened) => {
    const apart = Math.max(early - opened, opened - late);
    return apart > Math.max(APART, 2 * (late - early))
      ? el("span.doubt", {}, `${lasting(apart / 1000)} ${opened < early ? "before" : "after"} most`)
      : clock(opened, Date.now());
  };
  const choice = (member) => {
    const { id, asset, opened, moved, first, verdict } = member;
    const spared = !isFor(answer, member);
    const stays = verdict ? `stays judged ${verdict}` : answer === "ack" ? "is acknowledged" : "has no verdict";
    const stream = withinAsset(first, member);
    return el(
      "label.tick",
      { "data-key": id },
      el("input", { type: "checkbox", value: id, disabled: spared && "" }),
      el("span", {}, el("bdi", {}, asset), " ", el("small", {}, stream, moved > 1 && ` and ${whole(moved - 1)} more`)),
      el("small", {}, spared ? stays : when(opened)),
    );
  };
  const rest = count - members.length;
  return [members.map(choice), rest > 0 && el("p.doubt", {}, `${whole(rest)} more need another answer.`)];
}
