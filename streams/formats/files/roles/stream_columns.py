"""Recognising a long table: the columns that name a row's stream and hold its value."""

import numpy as np
import pyarrow.compute as pc

from monitors.arrays import Floats, Ints
from streams.errors import UserError
from streams.formats.files.cells.dates import split
from streams.formats.files.cells.kinds import CellKind, unit_of
from streams.formats.files.cells.kinds import words as words_of
from streams.formats.files.cells.timestamps import floats
from streams.formats.files.cells.vocabulary import (
    CIRCUMSTANCE,
    MACHINE,
    NOT_READINGS,
    NUMBERED,
    PLACE,
    QUALITY,
    STATES,
    STREAM,
    STREAM_AT_A_PINCH,
    VALUE,
)
from streams.formats.files.roles.sample import Sample
from streams.formats.files.rows import distinct, is_blank

#: The part of a table in which to look for names that take turns.
_FIRST_ROWS, _FIRST_COLUMNS = 10_000, 20
_FEWEST_ROWS = 8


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
    numbers = [at for at in (*among, value) if at is not None and sample.kind(at) == CellKind.NUMBER]
    numbered = [at for at in numbers[:_FIRST_COLUMNS] if at != value and at not in stream]
    numbered = [at for at in numbered if all(map(str.isdecimal, sample.cells[at]))]
    is_long = not stream and (value is not None or len(numbers) == 1)
    for at in (*words, *numbered):
        if _takes_turns(sample, at, numbers, is_long) and (
            not stream or _different(sample, (at, *stream)) > _different(sample, tuple(stream))
        ):
            stream.append(at)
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


def _takes_turns(sample: Sample, index: int, numbers: list[int], is_long: bool) -> bool:
    """Whether a column's few texts take turns as sensors' names do. A state or a batch would last.

    They change all the time beside a table's one value, or come round in a fixed order, or each has readings
    at a level of its own. Whole numbers may be readings themselves, and so need more.
    """
    rows = sample.rows.columns[index][:_FIRST_ROWS]
    names, which = distinct(rows)
    share, called = np.count_nonzero(np.diff(which)) / len(rows), set(words_of(sample.names[index]))
    is_state = sample.keys[index] in QUALITY or any(name.lower() in ("", *STATES) for name in names)
    if is_state or any(map(unit_of, names[:5])) or called & CIRCUMSTANCE:
        return False
    if 2 * len(names) > len(rows) or share * len(rows) < 5:
        return False
    is_word, is_few = sample.kind(index) == CellKind.WORD, 5 * len(names) <= len(rows)
    if is_word and is_long and share >= (0.35 if is_few else 0.8):
        return True
    successions = np.unique(which[:-1] * len(names) + which[1:], return_counts=True)[1]
    is_round = share >= 0.8 and np.sort(successions)[-len(names) :].sum() >= 0.8 * len(rows)
    is_label = is_word or bool(called & {*NUMBERED, *MACHINE, "addr", "address"})
    if not is_few or share < 0.05 or is_label == is_round:
        return bool(is_few and is_round)
    others = (floats(sample.rows.columns[at][:_FIRST_ROWS]) for at in numbers[:_FIRST_COLUMNS] if at != index)
    return any(_has_levels(each, which) for each in others)


def _has_levels(values: Floats, groups: Ints) -> bool:
    """Whether readings are far nearer to the last of their own group than to the row above."""
    known = np.abs(values) < 1e100
    values, groups = values[known], groups[known]
    changed = np.diff(groups) != 0
    if not changed.any():
        return False
    within = np.abs(np.diff(values[np.argsort(groups, kind="stable")]))
    return bool(np.median(np.abs(np.diff(values))[changed]) > 3 * np.median(within) > 0)


def check_told_apart(sample: Sample, time: tuple[int, ...], stream: list[int], values: list[int]) -> None:
    """Refuse a table in which one stream has several readings at most times, as merged sensors would."""
    if not (values and time and times_repeat(sample, time) and times_repeat(sample, (*time, *stream))):
        return
    first = sample.cells[time[0]][:_FEWEST_ROWS]
    if sample.kind(time[0]) == CellKind.TIME and not split(first[0])[0] and len(set(first)) == len(first):
        return  # the time of day alone comes again each day
    fullest = max(values, key=lambda at: len(sample.cells[at]))
    rows = sample.rows.only(
        ~is_blank(sample.rows.columns[fullest]) & ~is_blank(sample.rows.columns[time[-1]])
    )
    moments, readings = (len(pc.unique(rows.joined((*time, *stream, *more)))) for more in ((), (fullest,)))
    if readings >= _FEWEST_ROWS and moments <= 0.75 * readings:
        name = ",".join(sample.names[at] for at in time[:2])
        raise UserError(
            f"{sample.file}: many rows share a time, and no column tells their sensors apart; pass"
            f" --stream-column, or --time-column {name!r} if they are all readings of one sensor"
        )


def _different(sample: Sample, columns: tuple[int, ...]) -> int:
    return len(pc.unique(sample.rows.joined(columns)))
