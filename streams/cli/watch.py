"""`shiftwatch watch`: the monitors over files, with no broker."""

import itertools
import sys
import time
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer
from msgspec.structs import replace as replace_field

from monitors.detector.baseline_settings import BaselineSettings
from monitors.errors import ChartError
from streams.cli.chart_arguments import assignments
from streams.cli.file_options import read_files, say, with_file_options, with_progress
from streams.cli.monitor_options import DEFAULT_ARL, assignment, default_budget, flag, rules_from
from streams.cli.output import Json, show_signals
from streams.config.load import load, rules_of
from streams.config.monitor import Monitor
from streams.config.settings import Rules
from streams.errors import UserError
from streams.formats.columns import Readings
from streams.formats.files import FileOptions, read
from streams.pipeline.batch import Batch, Tally
from streams.pipeline.designs import blaming, shared_blueprint
from streams.pipeline.names import Names
from streams.pipeline.pipeline import Pipeline
from streams.pipeline.review import review
from streams.web.recording import Recording
from streams.web.report import check_path, write_report

#: A file's streams are learned from a third of their readings, within these bounds.
_LEARN_LEAST, _LEARN_MOST = 20, 1000
_PEEK_AT_MOST = 3_000_000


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
    if config and given:
        raise UserError(
            f"--config sets the monitors, so put {next(iter(given))} in {config} instead of a flag"
        )
    rules = rules_of(load(config), config.parent) if config else rules_from(given)
    if not rules.monitors:
        raise UserError(f"{config}: there is no [[monitor]]")
    if rules.sources:
        file_options = replace(file_options, source=rules.sources[0])
    if report:
        check_path(report, [*files, str(config)] if config else files)
    batches = read_files(files, file_options, rules.wanted)
    if not config:
        rules, batches = _with_defaults(given, batches, peek="-" not in files)

    pipeline = Pipeline(rules, "", Tally())
    recording = Recording(pipeline) if report else None
    for batch in itertools.starmap(_batch, batches):
        show_signals(recording.feed(batch) if recording else pipeline.feed(batch)[0], json)
    for line in review(pipeline, time.time()):
        say(line)
    sys.stdout.flush()
    if report and recording:
        rereadable = all(file != "-" and Path(file).is_file() for file in files)
        write_report(
            report, recording, files, _read_again(files, file_options, rules) if rereadable else None
        )
        say(f"the report is in {report}")


def _batch(path: str, readings: Readings) -> Batch:
    return Batch(readings, lambda row: {"file": path, "row": row})


def _read_again(files: list[str], options: FileOptions, rules: Rules) -> Iterator[Batch]:
    say("reading again, to plot the streams that raised alarms")
    for path, progress in with_progress(files):
        for readings in read(path, options, rules.wanted, note=lambda line: None, progress=progress):
            yield _batch(path, readings)


def _with_defaults(
    given: dict[str, Any], batches: Iterator[tuple[str, Readings]], *, peek: bool
) -> tuple[Rules, Iterator[tuple[str, Readings]]]:
    """Choose the budget and the baseline's length if the flags do not, and say so."""
    chosen: dict[str, Any] = {}
    if not given.keys() & {"arl", "false_alarm_every"} and not _limits_pinned(rules_from(given)):
        chosen |= default_budget()
    rules = rules_from(given | chosen)
    (monitor,) = rules.monitors
    stated = monitor.baseline.learn or monitor.baseline.mean is not None or monitor.baseline.files
    if not (stated or _takes_raw(monitor, rules)):
        length = 3 * _LEARN_MOST
        if peek:
            length, seen = _usual_length(batches)
            batches = itertools.chain((seen.popleft() for _ in range(len(seen))), batches)
        chosen["baseline.learn"] = learn = min(max(length // 3, _LEARN_LEAST), _LEARN_MOST)
        say(f"baseline: the first {learn:,} readings of each stream (change it with --learn)")
    return rules_from(given | chosen), batches


def _limits_pinned(rules: Rules) -> bool:
    try:
        return bool(rules.monitors[0].params and shared_blueprint(rules.monitors[0], rules).plan())
    except ChartError:
        return False


def _takes_raw(monitor: Monitor, rules: Rules) -> bool:
    """Whether the chart has no use for a baseline."""
    unlearned = replace_field(monitor, baseline=BaselineSettings(confidence=False))  # the quickest to design
    with blaming(monitor):
        return shared_blueprint(unlearned, rules).plan().chart.program().takes == "raw"


def _usual_length(batches: Iterable[tuple[str, Readings]]) -> tuple[int, deque[tuple[str, Readings]]]:
    """The median number of readings in a stream, as far as it matters, and the batches that showed it."""
    names, counts, seen = Names(), np.zeros(1, np.int64), deque[tuple[str, Readings]]()
    for path, readings in batches:
        seen.append((path, readings))
        more = np.bincount(names.ids(readings.streams), minlength=max(len(names), 1))
        counts = more + np.pad(counts, (0, len(more) - len(counts)))
        if np.median(counts) >= 3 * _LEARN_MOST or counts.sum() > _PEEK_AT_MOST:
            return 3 * _LEARN_MOST, seen
    return int(np.median(counts)), seen
