// A stream's plots in the page: kept to the width they have, and answering the pointer.
import { drawing, frameOf, upright } from "./chart.js";
import { el, shape, show } from "./dom.js";
import { SIDES, dated, measured, percent, whole } from "./words.js";

/** The point under the pointer, and its figures. */
function pointed(detail, frame, x) {
  const { xs } = frame.order;
  const i = xs.reduce((best, each, place) => (Math.abs(each - x) < Math.abs(xs[best] - x) ? place : best), 0);
  const { reading, time, value, tracks } = detail.plot;
  return [
    shape(
      "svg.cursor",
      { viewBox: `0 0 ${frame.width} ${frame.lower.bottom + 24}` },
      upright("hair", xs[i], frame.upper.top, frame.lower.bottom),
      shape("circle", { cx: xs[i], cy: frame.values.y(value[i]), r: 3.5 }),
    ),
    el(
      `div.tip.${x > frame.width / 2 ? "left" : "right"}`,
      {},
      el("strong", {}, measured(value[i], detail.baseline)),
      time[i] !== null && el("span", {}, `${dated(time[i])} UTC`),
      el("span", {}, `reading ${whole(reading[i])}`),
      Object.entries(tracks).map(
        ([side, shares]) => shares[i] > 0 && el("span", {}, `${SIDES[side]}: ${percent(shares[i])} of limit`),
      ),
    ),
  ];
}

/** Make `host` a stream's plots, of two `heights`. Returns the function that gives it a stream, or null. */
export function plotsIn(host, heights) {
  const [picture, overlay] = [el("div"), el("div")];
  let detail, frame, pointer;
  const point = () => show(overlay, frame && pointer !== undefined && pointed(detail, frame, pointer));

  function draw() {
    frame =
      detail?.plot.reading.length && host.clientWidth ? frameOf(detail, host.clientWidth, heights) : null;
    const nothing = detail && el("p.empty", {}, "Readings will be plotted from the next one on.");
    show(picture, frame ? drawing(detail, frame) : nothing);
    point();
  }

  for (const kind of ["pointermove", "pointerdown", "pointerleave"]) {
    host.addEventListener(kind, (event) => {
      pointer = kind === "pointerleave" ? undefined : event.clientX - host.getBoundingClientRect().left;
      point();
    });
  }
  host.append(picture, overlay);
  new ResizeObserver(() => host.clientWidth !== frame?.width && requestAnimationFrame(draw)).observe(host);
  return (next) => {
    detail = next;
    draw();
  };
}
