"""The run length of any chart: exact where the chart knows how, and simulated where it does not."""

from collections.abc import Callable, Sequence
from numbers import Real
from typing import get_args

from monitors.charts.base import Chart
from monitors.errors import ChartError
from monitors.runlength.process import Noise, Process
from monitors.runlength.result import RunLength, Start

STARTS = get_args(Start)


def run_length(
    chart: Chart,
    shift: float | Sequence[float] = 0.0,
    scale: float = 1.0,
    *,
    start: Start = "zero",
    noise: Noise = "normal",
    phi: Sequence[float] = (),
    theta: Sequence[float] = (),
    runs: int | None = None,
    seed: int = 0,
    progress: Callable[[int, int], None] | None = None,
) -> RunLength:
    """The law of the number of samples that `chart` takes to signal.

    The mean has moved by `shift` standard deviations, and the standard deviation is `scale` times what it
    was. `noise`, `phi` and `theta` ask what happens on data that the chart was not made for. `runs`, `seed`
    and `progress(done, total)` matter only if the result has to be simulated; its `method` says so.

    >>> import monitors
    >>> cusum = monitors.chart("cusum", k=0.5, h=4.77)
    >>> round(run_length(cusum).arl, 2), run_length(cusum, shift=1).median
    (368.56, 9)
    """
    if not isinstance(chart, Chart):
        raise ChartError(f"a chart is needed, such as monitors.chart('cusum', h=4.77), not {chart!r}")
    if start not in STARTS:
        raise ChartError(f"start must be one of {', '.join(STARTS)}, not {start!r}")
    try:
        moved = float(shift) if isinstance(shift, float | int | Real) else tuple(map(float, shift))
        process = Process(moved, float(scale), noise, tuple(map(float, phi)), tuple(map(float, theta)))
    except ChartError:
        raise
    except (TypeError, ValueError):
        given = f"shift={shift!r}, scale={scale!r}, phi={phi!r}, theta={theta!r}"
        raise ChartError(
            f"shift and scale must be numbers, and phi and theta lists of them: {given}"
        ) from None
    if (found := chart.exact(process, start)) is not None:
        return found
    from monitors.charts.solving.simulation import simulate

    return simulate(chart, process, start, runs=runs, seed=seed, progress=progress)
