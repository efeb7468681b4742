"""`shiftwatch arl`: the run length of a chart whose parameters are all given."""

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path
from typing import Annotated, Any

import typer

import monitors
from monitors.charts.base import Chart
from monitors.errors import ChartError
from monitors.runlength.result import RunLength
from streams.cli import curves
from streams.cli.chart_arguments import Plot, numbers, parameters
from streams.cli.figures import print_json, print_table, settings
from streams.cli.output import Json
from streams.cli.progress import progress_bar
from streams.errors import UserError

Numbers = list[str] | None
#: Runs for each point of a simulated curve, unless --runs is given.
_RUNS_A_POINT = 500


def _list(text: str) -> Any:
    return typer.Option(metavar="X,Y,...", help=text, show_default=False)


def arl(
    chart: Annotated[str, typer.Argument(help="The chart: cusum, mv, csgs, gchis, ...")],
    params: Annotated[list[str] | None, typer.Argument(metavar="[NAME=VALUE]...")] = None,
    shift: Annotated[Numbers, _list("Shifts of the mean in sd, or Mahalanobis distances. Default 0.")] = None,
    scale: Annotated[Numbers, _list("Ratios of the sd to its baseline. Default 1.")] = None,
    start: Annotated[
        str, typer.Option(help="Where the change finds the chart: zero, steady or cyclical.")
    ] = "zero",
    quantiles: Annotated[Numbers, _list("Add these quantiles of the run length.")] = None,
    within: Annotated[Numbers, _list("Add the chance of a signal within so many samples.")] = None,
    noise: Annotated[str, typer.Option(help="normal, laplace, contaminated or cauchy.")] = "normal",
    ar: Annotated[Numbers, _list("Autoregressive coefficients of the data.")] = None,
    ma: Annotated[Numbers, _list("Moving-average coefficients, with Box and Jenkins' signs.")] = None,
    runs: Annotated[int | None, typer.Option(help="Runs, where a figure has to be simulated.")] = None,
    seed: Annotated[int, typer.Option(help="The seed of a simulation.")] = 0,
    baseline: Annotated[
        int | None,
        typer.Option(metavar="N", help="Add the ARLs when mean and sd are learned from N readings."),
    ] = None,
    mean_error: Annotated[float, typer.Option(help="The baseline's mean is this many sd too high.")] = 0.0,
    sd_ratio: Annotated[float, typer.Option(help="The baseline's sd is this many times the true one.")] = 1.0,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Compute a chart's run length: samples to the first signal."""
    built = monitors.chart(chart, **parameters(chart, params or [], complete=True))
    shifts, scales = numbers("--shift", shift, (0.0,)), numbers("--scale", scale, (1.0,))
    extras = _Extras(numbers("--quantiles", quantiles), numbers("--within", within), baseline)
    data = {"start": start, "noise": noise, "phi": numbers("--ar", ar), "theta": numbers("--ma", ma)}
    if not (math.isfinite(mean_error) and 0 < sd_ratio < math.inf):
        raise UserError(
            f"--mean-error must be finite and --sd-ratio above 0, not {mean_error} and {sd_ratio}"
        )
    if baseline is not None and (
        ar or ma or (start, noise, mean_error, sd_ratio) != ("zero", "normal", 0, 1)
    ):
        raise UserError("--baseline is for a zero start on independent normal data; drop the other what-ifs")
    curves.check_target(plot)

    def law(shift: float, scale: float, runs: int | None = runs) -> RunLength:
        options: dict[str, Any] = data | {"runs": runs, "seed": seed}
        work = f"simulating shift {shift:g}, scale {scale:g}"
        with progress_bar() as bar:
            seen = (shift - mean_error) / sd_ratio, scale / sd_ratio
            return monitors.run_length(built, *seen, progress=lambda n, of: bar(work, n / of), **options)

    rows = [_row(built, *change, law(*change), extras) for change in product(shifts, scales)]
    if plot:
        _plot(plot, built, shifts, scales, lambda shift, scale: law(shift, scale, runs or _RUNS_A_POINT).arl)
    if as_json:
        print_json({"chart": chart, "params": built.params, "rows": rows})
    else:
        print(chart, settings(built))
        print_table([_flat(row) for row in rows])


@dataclass(frozen=True)
class _Extras:
    """The figures asked for beyond the usual ones."""

    quantiles: tuple[float, ...]
    within: tuple[float, ...]
    baseline: int | None

    def __post_init__(self) -> None:
        for p in self.quantiles:
            if not 0 < p < 1:
                raise UserError(f"--quantiles must be between 0 and 1, not {p:g}")
        for samples in self.within:
            if samples < 1 or not samples.is_integer():
                raise UserError(f"--within takes whole numbers of samples from 1 up, not {samples:g}")


def _row(chart: Chart, shift: float, scale: float, law: RunLength, extras: _Extras) -> dict[str, Any]:
    row: dict[str, Any] = {"shift": shift, "scale": scale, "arl": law.arl}
    if law.standard_error is not None:
        row["standard_error"] = law.standard_error
    row |= {"sdrl": law.sdrl, "median": _quantile(law, 0.5)}
    if extras.quantiles:
        row["quantiles"] = {str(p): _quantile(law, p) for p in extras.quantiles}
    if extras.within:
        chances = (1 - law.survival(extras.within)).tolist()
        row["within"] = {f"{t:.0f}": chance for t, chance in zip(extras.within, chances, strict=True)}
    if extras.baseline is not None:
        row["learned"] = _learned(chart, extras.baseline, shift, scale)
    return row | {"method": law.method}


def _quantile(law: RunLength, p: float) -> float | None:
    if math.isinf(law.arl):
        return math.inf
    try:
        return law.quantile(p)
    except ChartError as error:
        print(f"shiftwatch: no {p:g} quantile: {error}", file=sys.stderr)
        return None


def _learned(chart: Chart, readings: int, shift: float, scale: float) -> dict[str, float]:
    """The ARL's mean, and its 10%, 50% and 90% points, over all baselines of that many readings."""
    from monitors.runlength.estimated import Estimates, arl_quantile, mean_arl

    program = chart.program()
    estimates = Estimates(readings, program.size, program.dims)
    points = {str(p): arl_quantile(chart, estimates, p, shift, scale) for p in (0.1, 0.5, 0.9)}
    return {"mean": mean_arl(chart, estimates, shift, scale)} | points


def _flat(row: dict[str, Any]) -> dict[str, Any]:
    """A row with a column for each figure."""
    titles = {"quantiles": "q{}", "within": "P(<={})", "learned": "learned {}"}
    flat: dict[str, Any] = {}
    for name, value in row.items():
        parts = value.items() if name in titles else [(name, value)]
        flat |= {titles.get(name, "{}").format(key): part for key, part in parts}
    return flat


def _plot(
    path: Path,
    chart: Chart,
    shifts: tuple[float, ...],
    scales: tuple[float, ...],
    arl_at: Callable[[float, float], float],
) -> None:
    by_scale, at = curves.axis(chart, shifts, scales)
    lines: dict[str, Callable[[float], float]]
    if by_scale:
        lines = {f"shift {shift:g}": partial(arl_at, shift) for shift in shifts}
    else:
        lines = {f"scale {scale:g}": partial(lambda s, x: arl_at(x, s), scale) for scale in scales}
    curves.draw(path, f"{chart.name} {settings(chart)}", lines, by_scale, at)
