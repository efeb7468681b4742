"""ARL curves, drawn to a file with matplotlib."""

import math
from collections.abc import Callable, Sequence
from importlib.util import find_spec
from pathlib import Path

from monitors.charts.base import Chart
from monitors.errors import ChartError
from streams.errors import UserError

_FORMATS = (".png", ".svg", ".pdf")
_LABELS = {False: "shift of the mean (standard deviations)", True: "ratio of standard deviations"}


def check_target(path: Path | None) -> None:
    """Refuse a plot that could not be written, before any work is done."""
    if path is None:
        return
    if path.suffix.lower() not in _FORMATS:
        raise UserError(f"--plot {str(path)!r}: the name must end in one of {', '.join(_FORMATS)}")
    if not path.parent.is_dir():
        raise UserError(f"--plot {str(path)!r}: the folder does not exist")
    if find_spec("matplotlib") is None:
        raise UserError("--plot needs matplotlib: pip install 'shiftwatch[plot]'")


def axis(
    chart: Chart, shifts: Sequence[float], scales: Sequence[float], by_scale: bool = False
) -> tuple[bool, list[float]]:
    """Whether to plot against the scale and not the shift, and at which values, those given among them."""
    sides = {track.side for track in chart.program().tracks}
    spread_only = sides <= {"spread_up", "spread_down"}
    if by_scale or len(scales) > len(shifts) or (spread_only and len(shifts) == 1):
        ends = [*scales, 1.0, 0.4 if sides == {"spread_down"} or min(scales) < 1 else 3.0]
        return True, _spanning(ends, scales)
    downward = min(shifts) < 0 or ("mean_down" in sides and "mean_up" not in sides)
    return False, _spanning([*shifts, 0.0, -3.0 if downward else 3.0], shifts)


def draw(
    path: Path, title: str, curves: dict[str, Callable[[float], float]], by_scale: bool, at: list[float]
) -> None:
    """Plot each named curve at the values `at`, leaving out the points that cannot be computed."""
    from matplotlib.figure import Figure

    picture = Figure(figsize=(8, 5), layout="constrained")
    axes = picture.subplots()
    for index, (label, curve) in enumerate(curves.items()):
        axes.plot(at, [_point(curve, x) for x in at], "-" if index < 10 else "--", label=label)
    axes.set(
        xlabel=_LABELS[by_scale], ylabel="average run length (samples)", yscale="log", xlim=(at[0], at[-1])
    )
    axes.set_title(title, fontsize="medium", wrap=True, parse_math=False)
    axes.grid(which="both", alpha=0.25)
    if len(curves) > 1:
        axes.legend()
    try:
        picture.savefig(path, dpi=130)
    except OSError as error:
        raise UserError(f"--plot {str(path)!r}: {error.strerror}") from None


def _spanning(ends: list[float], given: Sequence[float]) -> list[float]:
    """The `given` values, and even steps across their range or, if there is only one, that of `ends`."""
    span = given if len(set(given)) > 1 else ends
    low, high = min(span), max(span)
    return sorted({*given, *(low + (high - low) * step / 40 for step in range(41))})


def _point(curve: Callable[[float], float], x: float) -> float:
    try:
        arl = curve(x)
    except ChartError:
        return math.nan
    return arl if math.isfinite(arl) else math.nan
