"""`shiftwatch watch`: the monitors over files, with no broker."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from streams.cli.chart_arguments import assignments
from streams.cli.file_options import with_file_options
from streams.cli.incident_text import show_incidents
from streams.cli.monitor_options import assignment, flag
from streams.cli.output import Json, say, show_signals
from streams.cli.progress import progress_bar
from streams.errors import UserError
from streams.formats.files import FileOptions
from streams.offline.defaults import DEFAULT_ARL
from streams.offline.inputs import file_dataset
from streams.offline.run import OfflineRun
from streams.report.page import check_path
from streams.wording import counted


@with_file_options
def watch(
    files: Annotated[list[str], typer.Argument(help="Files, read in turn as one log; - is stdin.")],
    config: Annotated[Path | None, flag("Take the monitors from this config.")] = None,
    chart: Annotated[str | None, flag("The chart.  [default: auto]")] = None,
    arl: Annotated[float | None, flag(f"Readings between false alarms.  [default: {DEFAULT_ARL}]")] = None,
    false_alarm_every: Annotated[str | None, flag("The budget in time, such as 30d.")] = None,
    shift: Annotated[float | None, flag("The smallest shift worth catching, in sd.")] = None,
    learn: Annotated[int | None, flag("Readings that each stream is learned from.")] = None,
    mean: Annotated[float | None, flag("A known mean, with --sd.")] = None,
    sd: Annotated[float | None, flag("A known standard deviation.")] = None,
    after_alarm: Annotated[str | None, flag("hold, or restart as the textbook chart does.")] = None,
    fields: Annotated[str | None, flag("Chart these columns together.", metavar="X,Y")] = None,
    param: Annotated[list[str] | None, flag("Pin a parameter of the chart.", metavar="NAME=VALUE")] = None,
    keys: Annotated[
        list[str] | None, flag("Any other [[monitor]] key.", "--set", metavar="KEY=VALUE")
    ] = None,
    report: Annotated[Path | None, flag("Also write the charts to this file.", metavar="OUT.html")] = None,
    incidents: Annotated[
        bool, typer.Option("--incidents", help="Print the incidents at the end, in place of the signals.")
    ] = False,
    verbose: Annotated[bool, typer.Option("--verbose", help="Say what was learned of each stream.")] = False,
    json: Json = False,
    *,
    file_options: FileOptions,
) -> None:
    """Run monitors over files and print their signals."""
    flags = {
        "chart": chart,
        "arl": arl,
        "false_alarm_every": false_alarm_every,
        "shift": shift,
        "after_alarm": after_alarm,
        "fields": fields and [name.strip() for name in fields.split(",")],
        "baseline.learn": learn,
        "baseline.mean": mean,
        "baseline.sd": sd,
    }
    given = {key: value for key, value in flags.items() if value is not None}
    given |= {f"params.{name}": value for name, value in assignments(param or []).items()}
    given |= dict(map(assignment, keys or ()))
    if report:
        check_path(report, [*files, str(config)] if config else files)
    # The thread that reads lets go of the interpreter at each call to Arrow, and must soon get it back.
    sys.setswitchinterval(0.0005)
    datasets = [file_dataset(path) for path in files]
    with progress_bar() as bar:
        run = OfflineRun(
            datasets,
            file_options,
            given,
            config,
            say,
            for_report=bool(report),
            for_incidents=incidents,
            progress=bar,
        )
        for signals in run.signals():
            if not incidents:
                show_signals(signals, json)
        if incidents:
            show_incidents(run.incidents, json)
        for line in run.review(verbose=verbose):
            say(line)
        if incidents:
            say(counted(len(run.incidents), "incident"))
        if report:
            run.write_report(report)
            say(f"the report is in {report}")
        if blind := run.blind_monitors():
            raise UserError(
                f"nothing could be charted by {', '.join(map(repr, blind))}; see the warnings above"
            )
