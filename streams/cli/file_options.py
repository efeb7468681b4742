"""The options that say how to read a file, and reading files for a command. Shared by all that take files."""

import csv
import functools
import inspect
import os
import re
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from operator import attrgetter
from pathlib import Path
from typing import Annotated, Any, get_args

import typer
from rich.console import Console
from rich.progress import BarColumn, DownloadColumn, Progress, TextColumn, TimeRemainingColumn

from streams.errors import UserError
from streams.formats.columns import Readings, Reject, Wanted
from streams.formats.files import FileOptions, read
from streams.formats.files.options import DateOrder, TimeUnit

_NOTHING_MORE = Wanted()

#: For each field of `FileOptions`: the type on the command line, its placeholder and its help.
_FLAGS: dict[str, tuple[Any, str, str]] = {
    "ignore": (list[str], "A,B", "Columns or streams to leave out."),
    "columns": (list[str], "A,B", "The only columns or streams to read."),
    "time_column": (list[str], "NAME", "The column of times, or two: DATE,TIME."),
    "stream_column": (list[str], "NAME", "In a long file, the columns that name the stream."),
    "value_column": (str, "NAME", "In a long file, the column of values. Several are one subgroup a row."),
    "quality_column": (list[str], "NAME", "The quality or validity of a row, or of the tag that it names."),
    "good": (list[str], "CODE", "The quality codes that mean good."),
    "timezone": (str, "ZONE", "The zone or offset of times that name none.  [default: UTC]"),
    "date_order": (str, "|".join(get_args(DateOrder)), "How to read a date such as 01/02/2026."),
    "time_unit": (str, "|".join(get_args(TimeUnit)), "What times count, if they are numbers."),
    "decimal": (str, ".|,", "The decimal mark."),
    "separator": (str, "MARK", "What separates cells: a character, tab or space."),
    "header_line": (int, "N", "The line of the column names, or 0 for none."),
    "encoding": (str, "NAME", "The text encoding, such as cp1251."),
    "sheet": (str, "NAME", "The sheet of an xlsx file."),
}


def with_file_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command a flag for each field of its keyword-only parameter `file_options: FileOptions`."""

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        given = {name: _parsed(value) for name in _FLAGS if (value := arguments.pop(name, None)) is not None}
        command(**arguments, file_options=FileOptions(**given))

    signature = inspect.signature(command, eval_str=True)
    parameters = [each for each in signature.parameters.values() if each.name != "file_options"]
    for name, (kind, metavar, text) in _FLAGS.items():
        option = typer.Option(f"--{name.replace('_', '-')}", metavar=metavar, help=text)
        annotation = Annotated[kind | None, option]  # type: ignore[valid-type]
        parameters.append(
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
        )
    run.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {each.name: each.annotation for each in parameters}
    return run


def _parsed(value: Any) -> Any:
    """Lists of names are split at commas. A name with a comma in it goes in double quotes."""
    if not isinstance(value, list):
        return value
    rows = csv.reader([" ".join(text.splitlines()) for text in value], skipinitialspace=True)
    return tuple(name.strip() for row in rows for name in row if name.strip())


def read_files(
    paths: Iterable[str], options: FileOptions, wanted: Wanted = _NOTHING_MORE
) -> Iterator[tuple[str, Readings]]:
    """Each file's readings in turn, with its path. Notes, progress and a count of rejects go to stderr."""
    tally = RejectTally()
    for path, progress in with_progress(paths):
        for readings in read(path, options, wanted, note=say, progress=progress):
            tally.add(readings.rejects)
            yield path, readings
    for line in tally.lines():
        say(line)


def with_progress(paths: Iterable[str]) -> Iterator[tuple[str, Callable[[int, int | None], None]]]:
    """Each path, with a function that moves its bar."""
    paths = list(paths)
    for path in paths:  # now, and not after an hour on the files before it
        if path != "-" and not os.path.lexists(path):
            raise UserError(f"{path}: no such file")
    with _bar() as bar:
        task = bar.add_task("", total=None)
        for path in paths:
            bar.reset(task, description=Path(path).name)
            yield path, lambda done, total: bar.update(task, completed=done, total=total)


def _bar() -> Progress:
    """A bar of bytes on stderr, if that is a terminal. What is printed meanwhile goes above it."""
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        DownloadColumn(),
        TimeRemainingColumn(),
    )
    return Progress(
        *columns,
        console=Console(stderr=True, soft_wrap=True),
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
        disable=not sys.stderr.isatty(),
    )


def say(line: str) -> None:
    print(line, file=sys.stderr, flush=True)


class RejectTally:
    """How many rows and values were not read for each reason, and the first of each."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._examples: dict[str, str] = {}

    def add(self, rejects: list[Reject]) -> None:
        self._counts.update(map(attrgetter("reason"), rejects))
        for reason in self._counts.keys() - self._examples.keys():
            first = next(reject for reject in rejects if reject.reason == reason)
            row = f"row {first.record}"  # as a signal's `source` counts
            is_told = re.search(rf" {row}\b", first.detail)
            self._examples[reason] = first.detail if is_told else f"{first.detail} ({row})"

    def lines(self) -> list[str]:
        return [
            f"not read: {count:,} {reason}, the first at {self._examples[reason]}"
            for reason, count in self._counts.most_common()
        ]
