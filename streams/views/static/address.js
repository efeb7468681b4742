// What is being looked at lives in the address, so that it can be linked to and Back works.
import { keyOf } from "./words.js";

// A sandboxed frame, as in a notebook, may not change its address. This then stands in for it.
let standIn = null;

/**
 * `search`, `state`, `only` and `machine` filter the table; `stream`, `monitor`, `recipe` and `alarm` choose a chart.
 * Those of `FILTERS` in desk.js filter the incidents, and `incident` chooses one.
 */
export const current = () => Object.fromEntries(new URLSearchParams((standIn ?? location.hash).slice(1)));

export function encoded(fields) {
  return new URLSearchParams(
    Object.entries(fields).filter(([, value]) => value != null && value !== ""),
  ).toString();
}

export const linkWith = (changes) => `#${encoded({ ...current(), ...changes })}`;

export const linkTo = ({ stream, monitor, recipe }, alarm) =>
  linkWith({ view: null, stream, monitor, recipe, alarm });

export const isSame = (one, other) => Boolean(other) && keyOf(one) === keyOf(other);

/** Change the address in place, or with `how` as "pushState" so that Back undoes it. Nobody is told. */
export function moveTo(link, how = "replaceState") {
  try {
    history[how](null, "", link);
  } catch {
    standIn = link;
  }
}

/** Call `follow(link)` when a link within the page is clicked, and `follow()` on Back and Forward. */
export function onMove(follow) {
  document.addEventListener("click", (event) => {
    const link = event.target.closest("a[href^='#']");
    if (!link || event.ctrlKey || event.metaKey || event.shiftKey) return;
    event.preventDefault();
    moveTo(link.getAttribute("href"), "pushState");
    follow(link);
  });
  window.addEventListener("hashchange", () => follow());
}
