"""`shiftwatch watch`: the monitors over files, with no broker."""

import itertools
import sys
import time
import tomllib
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from monitors.errors import ChartError
from streams.cli.file_options import read_files, say, with_file_options, with_progress
from streams.cli.output import Json, show_signals
from streams.config.load import convert, load, rules_of
from streams.config.monitor import Monitor
from streams.config.settings import Config, Rules
from streams.errors import UserError
from streams.formats.columns import Readings
from streams.formats.files import FileOptions, read
from streams.pipeline.batch import Batch, Tally
from streams.pipeline.designs import recipe_of
from streams.pipeline.names import Names
from streams.pipeline.pipeline import Pipeline
from streams.pipeline.review import review
from streams.web.recording import Recording
from streams.web.report import check_path, write_report

_ARL = 100_000
#: A file's streams are learned from a third of their readings, within these bounds.
_LEARN_LEAST, _LEARN_MOST = 20, 1000
_PEEK_AT_MOST = 3_000_000


def _flag(text: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, show_default=False)


@with_file_options
def watch(
    files: Annotated[list[str], typer.Argument(help="Files, read in turn as one log; - is stdin.")],
    config: Annotated[Path | None, _flag("Take the monitors from this config.")] = None,
    chart: Annotated[str | None, _flag("The chart.  [default: auto]")] = None,
    arl: Annotated[float | None, _flag(f"Readings between false alarms.  [default: {_ARL}]")] = None,
    false_alarm_every: Annotated[str | None, _flag("The budget in time, such as 30d.")] = None,
    shift: Annotated[float | None, _flag("The smallest shift worth catching, in sd.")] = None,
    learn: Annotated[int | None, _flag("Readings that each stream is learned from.")] = None,
    mean: Annotated[float | None, _flag("A known mean, with --sd.")] = None,
    sd: Annotated[float | None, _flag("A known standard deviation.")] = None,
    after_alarm: Annotated[str | None, _flag("hold, or restart as the textbook chart does.")] = None,
    fields: Annotated[str | None, _flag("Chart these columns together.", metavar="X,Y")] = None,
    param: Annotated[list[str] | None, _flag("Pin a parameter of the chart.", metavar="NAME=VALUE")] = None,
    keys: Annotated[
        list[str] | None, _flag("Any other [[monitor]] key.", "--set", metavar="KEY=VALUE")
    ] = None,
    report: Annotated[Path | None, _flag("Also write the charts to this file.", metavar="OUT.html")] = None,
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
    given |= dict(map(_assignment, [f"params.{pair}" for pair in param or ()] + (keys or [])))
    if config and given:
        raise UserError(
            f"--config sets the monitors, so put {next(iter(given))} in {config} instead of a flag"
        )
    rules = rules_of(load(config), config.parent) if config else _rules(given)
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


def _assignment(text: str) -> tuple[str, Any]:
    """`key=value`, where the value is TOML or else plain text."""
    key, equals, value = text.partition("=")
    if not equals:
        raise UserError(f"{text.removeprefix('params.')!r} must be written NAME=VALUE")
    for toml in (value, f"[{value}]"):
        try:
            return key.strip(), tomllib.loads(f"value = {toml}")["value"]
        except tomllib.TOMLDecodeError:
            continue
    return key.strip(), value


def _rules(given: dict[str, Any]) -> Rules:
    table: dict[str, Any] = {"name": given.get("chart", "auto")}
    for key, value in given.items():
        *outer, last = key.split(".")
        inner = table
        for name in outer:
            if not isinstance(inner.get(name), dict):
                inner[name] = {}
            inner = inner[name]
        inner[last] = value
    return rules_of(Config(monitor=(convert(table, Monitor, "options"),)), Path())


def _with_defaults(
    given: dict[str, Any], batches: Iterator[tuple[str, Readings]], *, peek: bool
) -> tuple[Rules, Iterator[tuple[str, Readings]]]:
    """Choose the budget and the baseline's length if the flags do not, and say so."""
    chosen: dict[str, Any] = {}
    if not given.keys() & {"arl", "false_alarm_every"} and not _limits_pinned(_rules(given)):
        chosen["arl"] = _ARL
        say(f"budget: one false alarm in {_ARL:,} readings of a stream (change it with --arl)")
    baseline = _rules(given).monitors[0].baseline
    if not (baseline.learn or baseline.mean is not None or baseline.files):
        length = 3 * _LEARN_MOST
        if peek:
            batches, ahead = itertools.tee(batches)
            length = _usual_length(readings for _, readings in ahead)
        chosen["baseline.learn"] = learn = min(max(length // 3, _LEARN_LEAST), _LEARN_MOST)
        say(f"baseline: the first {learn:,} readings of each stream (change it with --learn)")
    return _rules(given | chosen), batches


def _limits_pinned(rules: Rules) -> bool:
    try:
        return bool(rules.monitors[0].params and recipe_of(rules.monitors[0], rules).plan())
    except ChartError:
        return False


def _usual_length(batches: Iterable[Readings]) -> int:
    """The median number of readings in a stream, as far as it matters to the baseline's length."""
    names, counts = Names(), np.zeros(1, np.int64)
    for readings in batches:
        more = np.bincount(names.ids(readings.streams), minlength=max(len(names), 1))
        counts = more + np.pad(counts, (0, len(more) - len(counts)))
        if np.median(counts) >= 3 * _LEARN_MOST or counts.sum() > _PEEK_AT_MOST:
            return 3 * _LEARN_MOST
    return int(np.median(counts))
