// Zooming and pointing by mouse, touch and keys. Places are pixels from the left of the plots.

/** A pointer that moves fewer pixels than this has not been dragged. */
const SLACK = 6;

/**
 * `to` has `point(x)`, `step(points)`, `select(from, to)`, `show(from, to)`, `zoom(factor, x)`, `pan(pixels)`
 * and `reset()`. The first and third are called with nothing to take their mark away.
 */
export function listenTo(surface, to) {
  const down = new Map();
  const placeIn = ({ clientX }) => clientX - surface.getBoundingClientRect().left;
  let start, dragged;

  surface.addEventListener("pointerdown", (event) => {
    if (event.button || event.target.closest("a")) return;
    surface.setPointerCapture(event.pointerId);
    [start, dragged] = [placeIn(event), down.size > 0];
    down.set(event.pointerId, start);
    to.point(start);
  });

  surface.addEventListener("pointermove", (event) => {
    const [x, before] = [placeIn(event), down.get(event.pointerId)];
    if (before === undefined) return to.point(x);
    dragged ||= Math.abs(x - start) > SLACK;
    if (!dragged) return;
    down.set(event.pointerId, x);
    const other = [...down].find(([id]) => id !== event.pointerId)?.[1];
    if (other !== undefined) to.zoom((Math.abs(before - other) + 30) / (Math.abs(x - other) + 30), other);
    else if (event.pointerType === "touch") to.pan(before - x);
    else to.select(start, x);
  });

  for (const kind of ["pointerup", "pointercancel"]) {
    surface.addEventListener(kind, (event) => {
      const selected = down.delete(event.pointerId) && dragged && event.pointerType !== "touch";
      to.select();
      if (selected && kind === "pointerup") to.show(...[start, placeIn(event)].sort((a, b) => a - b));
    });
  }

  // A finger leaves as it lifts, and its value must stay to be read.
  surface.addEventListener("pointerleave", ({ pointerType }) => pointerType === "touch" || to.point());
  surface.addEventListener("blur", () => to.point());
  surface.addEventListener("dblclick", to.reset);

  // The wheel scrolls the page, unless the plot was clicked first. A trackpad's pinch comes with Ctrl.
  const wheel = (event) => {
    if (!event.ctrlKey && document.activeElement !== surface) return;
    event.preventDefault();
    to.zoom(Math.exp(Math.max(-0.4, Math.min(event.deltaY / 100, 0.4))), placeIn(event));
  };
  surface.addEventListener("wheel", wheel, { passive: false });

  surface.addEventListener("keydown", (event) => {
    const sideways = (sign) => (event.shiftKey ? to.step(sign) : to.pan((sign * surface.clientWidth) / 5));
    const action = {
      "+": () => to.zoom(0.5),
      "=": () => to.zoom(0.5),
      "-": () => to.zoom(2),
      0: to.reset,
      Escape: to.reset,
      ArrowLeft: () => sideways(-1),
      ArrowRight: () => sideways(1),
    }[event.key];
    if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    action();
  });
}
