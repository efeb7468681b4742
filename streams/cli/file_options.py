"""The options that say how to read a file. Shared by all that take files."""

import csv
import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any, get_args

import typer

from streams.formats.files import FileOptions
from streams.formats.files.options import DateOrder, TimeUnit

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
    "sheet": (str, "NAME", "The sheet of a workbook."),
    "asset_mark": (str, "MARK", "What ends a machine's name within a stream's, as the dot of P101.Temp."),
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
