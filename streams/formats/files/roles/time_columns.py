"""Finding the columns that hold a row's time, and those that only tell it again or count the rows."""

import re
from collections.abc import Callable, Sequence
from functools import cache
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from monitors.arrays import NO_TIME, Floats, Ints
from streams.formats.files.cells.dates import SECOND, clock, days, is_time, split
from streams.formats.files.cells.kinds import CellKind, bracketed, words
from streams.formats.files.cells.numbers import spelled
from streams.formats.files.cells.timestamps import floats
from streams.formats.files.cells.vocabulary import CALENDAR, COUNTER, DATE_PARTS, STREAM, TIME, TIME_UNITS
from streams.formats.files.cells.zones import zone_named
from streams.formats.files.roles.sample import Sample
from streams.formats.files.rows import Rows, texts

_TIME_LIKE = re.compile(r"time|stamp|epoch|date")
_MIDNIGHT = re.compile(r"[0:.]*z?")
#: A year beside a month and a day, or a date beside a time of day, whatever stands around them.
_DATE_LIKE = re.compile(
    r"(?<!\d)((19|20)\d\d(\D{1,3}\d\d?){2}|\d\d?(\D{1,3}\d\d?\D{1,3}|\W+[^\W\d]{3,}\D+)(19|20)\d\d)(?!\d)"
    r"|\d[^:]*[^\d:]\d\d?:[0-5]\d(?!\d)"
)
#: The seconds in each unit that a clock may count.
_TICKS = (1e-9, 1e-6, 1e-3, 0.01, 0.1, 1, 60, 3600, 86_400)
#: Fewer rows than this show no habit, such as counting or being empty.
_LARGEST_SUBGROUP = 50
_ENOUGH_ROWS = 10


def time_columns(sample: Sample, among: list[int]) -> tuple[int, ...]:
    """No column, one, a date and a time of day, or a year, month, day and so on."""
    called = sample.called(TIME, among)
    ordered = list(dict.fromkeys([*called, *among]))
    spelled_out = [at for at in ordered if sample.kind(at) == CellKind.TIME]
    clocks = [at for at in spelled_out if not any(split(text)[0] for text in sample.cells[at][:5])]
    dated = [at for at in spelled_out if at not in clocks]
    whole_days = [at for at in dated if all(_MIDNIGHT.fullmatch(split(text)[1]) for text in sample.cells[at])]
    counted = [at for at in ordered if _counts_time(sample, at)]
    dates = whole_days or [at for at in counted if re.fullmatch(r"(19|20)\d{6}", sample.cells[at][0])]
    # A date that never repeats is a daily table's whole time, and a clock beside it may be that of a maximum.
    daily = [at for at in whole_days if len(set(sample.cells[at])) == len(sample.cells[at]) >= _ENOUGH_ROWS]
    choices: list[tuple[int, ...]] = [(at,) for at in dated if at not in whole_days]
    if dates and clocks and (dates[0] not in daily or clocks[0] in called or len(daily) < len(dates)):
        choices.append((dates[0], min(clocks, key=lambda at: (at not in called, abs(at - dates[0] - 0.5)))))
    elif daily:
        choices += [(at,) for at in daily if not clocks or _fills(sample, at)]
        choices += [(daily[0], clocks[0])] if clocks and not _fills(sample, daily[0]) else []
    epochs = [(at,) for at in counted if _is_epoch(sample, at)]
    if choices:
        return max(choices + epochs, key=lambda columns: _merit(sample, columns, called))
    if parts := _calendar(sample, among):
        return max([*epochs, parts], key=lambda columns: _fills(sample, columns[-1]))
    # A column that is blank so far may be the time, unless it has been blank for long.
    unknown = [at for at in called if sample.keys[at] != "t" and sample.kind(at) != CellKind.NUMBER]
    unknown = [at for at in unknown if sample.cells[at] or len(sample.rows) < _ENOUGH_ROWS]
    unknown += [at for at in among if _looks_like_dates(sample, at)]
    in_order = [at for at in counted if sample.keys[at] != "date"] + dated + clocks + counted + unknown
    return tuple(sorted(in_order, key=lambda at: not _fills(sample, at))[:1])


def own_times(sample: Sample, among: list[int]) -> dict[int, int]:
    """Each column's own time column, in a table that goes time, value, time, value."""
    filled = [at for at in among if sample.cells[at] or at + 1 in among]
    starts = [
        place
        for place, at in enumerate(filled)
        if (sample.kind(at) == CellKind.TIME or _tells_time(sample, at)) and _in_order(sample, at)
    ]
    sizes = {after - start for start, after in pairwise(starts)}
    if len(sizes) != 1 or starts[0] != 0 or (size := sizes.pop()) < 2 or len(filled) - starts[-1] < size:
        return {}
    groups = [filled[start : start + size] for start in starts]
    if not all(any(sample.kind(at) == CellKind.NUMBER for at in group[1:]) for group in groups):
        return {}
    if len({sample.kind(group[0]) for group in groups}) > 1:
        return {}
    if not (_named_alike(sample, groups) or any(_has_own_pace(sample, groups[0], each) for each in groups)):
        return {}
    return {at: group[0] for group in groups for at in group[1:]}


def _named_alike(sample: Sample, groups: list[list[int]]) -> bool:
    """Whether the times, or the values, have one name but for their tags: `a Time` and `b Time`."""

    def said(at: int) -> frozenset[str]:
        return frozenset(word for word in words(sample.names[at] + " ()") if not word.isdecimal())

    times = {said(time).difference(*map(said, values)) for time, *values in groups}
    return len(times) == 1 or len({sample.keys[group[1]] for group in groups}) == 1


def _has_own_pace(sample: Sample, first: list[int], other: list[int]) -> bool:
    """Whether a tag ends with its times, or has them at another pace. A time of export does neither."""
    if len(sample.cells[other[1]]) <= len(sample.cells[other[0]]) < 0.95 * sample.length:
        return True
    one, own = _moments(sample, first[0]), _moments(sample, other[0])
    if not one or len(set(own)) <= 0.9 * len(own) or min(own) > max(one) or min(one) > max(own):
        return False
    return bool(abs(np.ptp(own) - np.ptp(one)) > 0.1 * np.ptp(one))


def bookkeeping(
    sample: Sample, among: list[int], time: tuple[int, ...], read_times: Callable[[Rows], Ints]
) -> list[int]:
    """The columns of numbers that count the rows, or tell the time once more."""
    times = cache(lambda: read_times(sample.rows.take(list(range(sample.length)))))
    parts = [*_calendar(sample, among), *sample.called(DATE_PARTS, among)] if time else []
    parts = [at for at in parts if all(map(str.isdecimal, sample.cells[at]))]
    return [
        at
        for at in among
        if at in parts
        or counts_rows(sample, at)
        or (time and (_tells_time(sample, at) or splits_seconds(sample, at, time)))
        or (time and _keeps_time(sample, at, times))
    ]


def _keeps_time(sample: Sample, index: int, times: Callable[[], Ints]) -> bool:
    """The decimal mark is not known yet, so `1,200` is tried both ways."""
    cells = sample.rows.columns[index][: sample.length].cast(pa.string())
    ungrouped = pc.replace_substring_regex(cells, r"[,.'\pZ](\d{3})\b", r"\1")
    return any(_is_in_step(floats(each), sample.names[index], times) for each in (cells, ungrouped))


def _is_in_step(numbers: Floats, name: str, times: Callable[[], Ints]) -> bool:
    """Whether numbers keep step with the rows' times in some unit of time, to their last digit or a second.

    What goes up by one a row may as well be a count of parts, so its name must state a unit of time.
    """
    known = np.abs(numbers) < 1e20
    steps = np.diff(numbers[known])
    if len(steps) < _ENOUGH_ROWS or steps.min() < 0 < steps.max() or not steps.any():
        return False
    is_stated = {bracketed(name).lower(), *words(name)[1:]} & TIME_UNITS.keys()
    known &= times() != NO_TIME
    if not known.any() or (np.allclose(np.abs(steps), 1) and not is_stated):
        return False
    numbers, seconds = numbers[known], times()[known] / SECOND
    digit = next((10.0**-places for places in range(9) if (numbers.round(places) == numbers).all()), 0)
    span = np.ptp(seconds)
    return any(
        np.ptp(numbers * tick - seconds) <= digit * tick + 1 + span / 5000 < span / 10 for tick in _TICKS
    )


def counts_rows(sample: Sample, index: int) -> bool:
    """Whether a column counts rows or subgroups, and stands or is named as their number would be."""
    cells = [text for text in sample.cells[index] if text.removesuffix(".0").isdecimal() and len(text) < 19]
    if not cells or len(cells) < 0.9 * len(sample.cells[index]):  # the rest may be labels of totals
        return False
    steps = _forward([int(text.removesuffix(".0")) for text in cells])
    if index == 0 and not sample.is_named[0] and any(sample.is_named):
        return all(step > 0 for step in steps)
    name = words(sample.names[index])
    is_called = sample.is_named[index] and (not name or name[-1] in COUNTER or name[0] in COUNTER)
    if is_called and set(name) <= COUNTER and _numbers_subgroups(steps):
        return True
    by_one = sum(step > 0 if is_called and set(name) <= COUNTER else step == 1 for step in steps)
    is_placed = is_called or index == 0 or cells[0] in ("0", "1")
    return is_placed and len(cells) >= _ENOUGH_ROWS and by_one >= 0.9 * len(steps)


def _numbers_subgroups(steps: list[float]) -> bool:
    """Whether a column goes up every few rows, and stands still between."""
    rises = sum(step > 0 for step in steps)
    return min(steps, default=-1) >= 0 and rises >= max(len(steps) / _LARGEST_SUBGROUP, 3)


def _forward(numbers: Sequence[float]) -> list[float]:
    """The steps from number to number, as they would be if a file's newest row did not come first."""
    steps = [after - before for before, after in pairwise(numbers)]
    return [-step for step in steps] if 2 * sum(step < 0 for step in steps) > len(steps) else steps


def _merit(sample: Sample, columns: tuple[int, ...], called: list[int]) -> tuple[bool | int, ...]:
    first, last = columns[0], columns[-1]
    has_zone = zone_named(sample.names[first]) is not None
    is_spelled = len(columns) > 1 or sample.kind(first) == CellKind.TIME
    in_order = len(columns) > 1 or _in_order(sample, first)
    return _fills(sample, last), in_order, is_spelled, first in called, len(sample.cells[last]), has_zone


def _fills(sample: Sample, index: int) -> bool:
    """Whether a column has next to no gaps."""
    return len(sample.cells[index]) >= 0.95 * sample.length


def _looks_like_dates(sample: Sample, index: int) -> bool:
    """Whether a column of text holds dates in a spelling that is not known."""
    if sample.kind(index) != CellKind.WORD or sample.keys[index] in STREAM:
        return False
    cells = set(sample.cells[index])
    return sum(bool(_DATE_LIKE.search(text[:60])) for text in cells) >= max(0.9 * len(cells), _ENOUGH_ROWS)


def _moments(sample: Sample, index: int) -> list[float]:
    """A column's first times, well enough to compare them."""
    moments: list[float] = []
    for text in sample.cells[index][:200]:
        if number := spelled(text):
            moments.append(float(number.text))
        elif time_of_day := clock(split(text)[1]):
            moments.append(min(days(split(text)[0]).values(), default=0) * 86_400e9 + time_of_day.nanoseconds)
    return moments


def _in_order(sample: Sample, index: int) -> bool:
    """Whether the times move, and nearly always the same way. Those of maxima and of installation do not."""
    moments = _moments(sample, index)
    rises = [after > before for before, after in pairwise(moments) if after != before]
    return len(moments) < 2 or (bool(rises) and not 0.2 < sum(rises) / len(rises) < 0.8)


def _calendar(sample: Sample, among: list[int]) -> tuple[int, ...]:
    """The columns of the year, month and day, and of the hour, minute and second as far as there are any."""
    found: list[int] = []
    for usual in CALENDAR:
        named = [at for at in sample.called(usual, among) if at not in found]
        if not (whole := [at for at in named if sample.cells[at] and sample.cells[at][0].isdecimal()]):
            break
        found.append(whole[0])
    return tuple(found) if len(found) >= 3 and len(sample.cells[found[0]][0]) == 4 else ()


def _numbers(sample: Sample, index: int) -> list[float]:
    return [float(number.text) for text in sample.cells[index] if (number := spelled(text))]


def _is_epoch(sample: Sample, index: int) -> bool:
    """Whether the numbers are dates: counted from 1970, or written as 202603141509."""
    numbers = _numbers(sample, index)
    if all(len(text) in (12, 14) and is_time(text) for text in sample.cells[index]):
        return True
    return any(1e9 * unit <= min(numbers) and max(numbers) < 2.2e9 * unit for unit in (1, 1e3, 1e6, 1e9))


def _names_elapsed_time(sample: Sample, index: int) -> bool:
    """Whether the name is one such as `uptime`, `Time since start`, `t_ms` or `ms`. `H` and `S` are not."""
    name = set(words(sample.names[index]))
    is_unit = bool(name) and name <= {"t", *TIME_UNITS} and sample.names[index] not in ("H", "S")
    return is_unit or bool({"time", "timestamp", "epoch", "elapsed", "uptime"} & name)


def splits_seconds(sample: Sample, index: int, time: tuple[int, ...]) -> bool:
    """Whether a column such as `ms` rises among the rows that share a time, as the rest of their time."""
    if not (time and _names_elapsed_time(sample, index)):
        return False
    rows = zip(texts(sample.rows.joined(time)[:200]), floats(sample.rows.columns[index][:200]), strict=True)
    rises = [after[1] > before[1] for before, after in pairwise(rows) if after[0] == before[0]]
    return len(rises) >= _ENOUGH_ROWS and all(rises)


def _tells_time(sample: Sample, index: int) -> bool:
    """Whether numbers beside a row's time are times too. A `cycle time` that goes up and down is not."""
    is_called = sample.keys[index] in TIME or _names_elapsed_time(sample, index)
    is_temperature = sample.keys[index] == "t" and bracketed(sample.names[index]) not in TIME_UNITS
    if not is_called or sample.kind(index) != CellKind.NUMBER or is_temperature:
        return False
    steps = _forward(_numbers(sample, index))
    rises, falls = sum(step > 0 for step in steps), sum(step < 0 for step in steps)
    is_plain = sample.keys[index] in TIME or 2 * rises > len(steps) >= _ENOUGH_ROWS
    return _is_epoch(sample, index) or (is_plain and rises > 10 * falls)


def _counts_time(sample: Sample, index: int) -> bool:
    """Whether the column's numbers are times. `T` is a temperature, and `cycle time` a reading."""
    key, is_first = sample.keys[index], index == 0 and not sample.is_named[0]
    is_called = key == "t" or key in TIME or _TIME_LIKE.search(key) or _names_elapsed_time(sample, index)
    if sample.kind(index) != CellKind.NUMBER or not (is_called or is_first):
        return False
    numbers, is_epoch = _numbers(sample, index), _is_epoch(sample, index)
    is_rising = min(_forward(numbers), default=0) >= 0
    if key == "t":
        return is_epoch or (is_rising and sample.names[index].startswith("t"))
    if key in TIME or (_names_elapsed_time(sample, index) and is_rising and len(set(numbers)) > 2):
        return True
    return is_epoch and (bool(_TIME_LIKE.search(key)) or (is_first and is_rising))
