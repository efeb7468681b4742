"""`shiftwatch design`: the quickest chart for a false-alarm budget."""

import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

import monitors
from monitors.charts.base import Chart
from monitors.design.limits import Design
from streams.cli import curves
from streams.cli.chart_arguments import Plot, assignments, number, parameters
from streams.cli.figures import figure, print_json, print_table, settings
from streams.cli.output import Json
from streams.errors import UserError


def design(
    words: Annotated[
        list[str] | None,
        typer.Argument(metavar="[CHART] [NAME=VALUE]...", help="A chart, and parameters to pin."),
    ] = None,
    arl: Annotated[float | None, typer.Option(help="Samples between false alarms. Required.")] = None,
    shift: Annotated[float, typer.Option(help="The shift of the mean to be quickest at, in sd.")] = 1.0,
    scale: Annotated[float | None, typer.Option(help="The ratio of sd to be quickest at.")] = None,
    baseline: Annotated[
        int | None, typer.Option(metavar="N", help="Allow for mean and sd being learned from N readings.")
    ] = None,
    confidence: Annotated[
        str | None,
        typer.Option(metavar="P", help="The share of baselines that must meet the budget (0.9), or `mean`."),
    ] = None,
    compare: Annotated[bool, typer.Option("--compare", help="Rank the charts that fit the budget.")] = False,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Find the quickest chart that meets a false-alarm budget."""
    words = list(words or [])
    name = words.pop(0) if words and "=" not in words[0] else None
    if arl is None:
        raise UserError("give the budget: --arl is the number of samples between false alarms, such as 1e4")
    if confidence is not None and baseline is None:
        raise UserError("--confidence needs --baseline, the number of readings that are learned from")
    goal: dict[str, Any] = {"arl": arl, "shift": shift, "scale": scale, "baseline": baseline}
    if confidence is not None:
        goal["confidence"] = None if confidence == "mean" else number("--confidence", confidence)
    curves.check_target(plot)
    if compare:
        from monitors.design.compare import ranked

        designs, refusals = ranked(goal, assignments(words), also=name)
    elif name:
        designs, refusals = [monitors.design(name, **goal, **parameters(name, words, complete=False))], {}
    else:
        raise UserError("name a chart, as in `shiftwatch design csgs --arl 1e4`, or ask for --compare")
    if plot:
        _plot(plot, designs, arl, shift, scale)
    if compare:
        _print_ranking(designs, refusals, as_json)
    else:
        _print_design(designs[0], as_json)


def _document(found: Design) -> dict[str, Any]:
    return {"chart": found.chart.name, "params": found.chart.params} | _figures(found)


def _figures(found: Design) -> dict[str, Any]:
    error = {} if found.standard_error is None else {"standard_error": found.standard_error}
    return {"arl0": found.arl0, **error, "arl1": found.arl1, "method": found.method}


def _print_design(found: Design, as_json: bool) -> None:
    if as_json:
        print_json(_document(found))
    else:
        print(found.chart.name, settings(found.chart))
        print_table([_figures(found)])


def _print_ranking(designs: Sequence[Design], refusals: dict[str, str], as_json: bool) -> None:
    if as_json:
        print_json({"designs": [_document(found) for found in designs], "left_out": refusals})
        return
    print_table(
        [
            {
                "chart": found.chart.name,
                "arl1": found.arl1,
                "arl0": found.arl0,
                "params": settings(found.chart),
            }
            for found in designs
        ]
    )
    for name, reason in refusals.items():
        print(f"left out {name}: {reason}", file=sys.stderr)


def _plot(path: Path, designs: Sequence[Design], arl: float, shift: float, scale: float | None) -> None:
    first = designs[0].chart
    by_scale, at = curves.axis(first, (shift,), (scale or 1.0,), by_scale=scale is not None)

    def arl_at(chart: Chart, x: float) -> float:
        return monitors.run_length(chart, *((0.0, x) if by_scale else (x, 1.0)), runs=500).arl

    title = f"{first.name} {settings(first)}" if len(designs) == 1 else f"Designs for an ARL of {figure(arl)}"
    curves.draw(
        path, title, {found.chart.name: partial(arl_at, found.chart) for found in designs}, by_scale, at
    )
