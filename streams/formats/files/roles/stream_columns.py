"""Recognising a long table: the columns that name a row's stream and hold its value."""

from itertools import pairwise

import pyarrow.compute as pc

from streams.formats.files.cells.kinds import CellKind
from streams.formats.files.cells.vocabulary import (
    NOT_READINGS,
    PLACE,
    QUALITY,
    STREAM,
    STREAM_AT_A_PINCH,
    VALUE,
)
from streams.formats.files.roles.sample import Sample
from streams.formats.files.rows import texts

#: The rows in which to look for names that take turns.
_FIRST_ROWS = 10_000


def value_column(sample: Sample, numeric: list[int]) -> int | None:
    """Beside other numbers, `V` is volts and `result` is one reading of several."""
    others = [
        at for at in numeric if sample.kind(at) == CellKind.NUMBER and sample.keys[at] not in NOT_READINGS
    ]
    for at in sample.called(VALUE, numeric):
        if sample.keys[at] in ("value", "varvalue") or (
            sample.kind(at) != CellKind.WORD and not set(others) - {at}
        ):
            return at
    return None


def stream_columns(sample: Sample, among: list[int], time: tuple[int, ...], value: int | None) -> list[int]:
    """By their names if those are usual, else by what they hold. A wide table has none."""
    called = sample.called(STREAM + STREAM_AT_A_PINCH, among)
    called = [at for at in called if _can_name(sample, at, time, value)]
    stream = [at for at in called if sample.keys[at] in STREAM]
    if value is not None and all(sample.keys[at] in PLACE for at in stream):
        others = [at for at in called if at not in stream]
        stream += [at for at in others if sample.keys[at] != "id" or _recurs(sample, at, time)][:1]
    words = [at for at in among if sample.kind(at) == CellKind.WORD and at not in stream]
    if not any(sample.is_named) and len(words) == 1 and len(among) == 2 and _recurs(sample, words[0], time):
        return words
    if (
        value is not None
        and not stream
        and (taking_turns := [at for at in words if _takes_turns(sample, at)])
    ):
        return taking_turns[:1]
    if time and words and times_repeat(sample, (*time, *stream)):
        stream += [at for at in words if _tells_rows_apart(sample, at, (*time, *stream))][:1]
    return stream


def times_repeat(sample: Sample, time: tuple[int, ...]) -> bool:
    """Whether many rows share their time with another."""
    rows = len(sample.rows)
    if len(time) == 2 and len(sample.cells[time[0]]) < sample.length / 2:
        return False  # the date is written only once a day
    return bool(time) and _different(sample, time) <= 0.75 * rows


def _can_name(sample: Sample, index: int, time: tuple[int, ...], value: int | None) -> bool:
    """Numbers under a name such as `signal` are readings, unless they are whole and behave as names."""
    kind = sample.kind(index)
    if kind != CellKind.NUMBER:
        return kind == CellKind.WORD or (
            kind == CellKind.BLANK and sample.keys[index] in ("sensor", "tag", "stream")
        )
    if not all(text.removesuffix(".0").isdecimal() for text in sample.cells[index]):
        return False
    if sample.keys[index] in STREAM and sample.keys[index].endswith("id"):
        return True
    return _tells_rows_apart(sample, index, time) if value is None else _recurs(sample, index, time)


def _recurs(sample: Sample, index: int, time: tuple[int, ...]) -> bool:
    column = sample.rows.columns[index]
    return len(column) < 3 or len(pc.unique(column)) < len(column) or times_repeat(sample, time)


def _tells_rows_apart(sample: Sample, index: int, time: tuple[int, ...]) -> bool:
    """Whether rows that share a time differ in this column, and its texts come back, as sensors' names do."""
    rows = len(sample.rows)
    is_key = times_repeat(sample, time) and _different(sample, (index, *time)) >= 0.9 * rows
    return is_key and (_different(sample, (index,)) <= 0.5 * rows or _different(sample, time) == 1)


def _takes_turns(sample: Sample, index: int) -> bool:
    """Whether a few texts change from nearly every row to the next. A state or a batch would last."""
    cells = texts(sample.rows.columns[index][:_FIRST_ROWS])
    changes = sum(text != before for before, text in pairwise(cells))
    is_state = sample.keys[index] in QUALITY or any(text.lower() in ("", "true") for text in cells)
    return not is_state and len(set(cells)) <= len(cells) / 2 and changes >= max(0.8 * len(cells), 5)


def _different(sample: Sample, columns: tuple[int, ...]) -> int:
    return len(pc.unique(sample.rows.joined(columns)))
