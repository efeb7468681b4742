"""Finding the column, or the two, that hold a row's time."""

import re

from streams.formats.files import names
from streams.formats.files.cells import Kind
from streams.formats.files.dates import split
from streams.formats.files.numbers import spelled
from streams.formats.files.sample import Sample

_TIME_LIKE = re.compile(r"time|stamp|epoch|date")
_MIDNIGHT = re.compile(r"[0:.]*")


def time_columns(sample: Sample, among: list[int]) -> tuple[int, ...]:
    """No column, one, or a date and a time of day."""
    called = sample.called(names.TIME, among)
    spelled_out = [at for at in dict.fromkeys([*called, *among]) if sample.kind(at) == Kind.TIME]
    clocks = [at for at in spelled_out if not any(split(text)[0] for text in sample.cells[at][:5])]
    dated = [at for at in spelled_out if at not in clocks]
    if full := [at for at in dated if not _is_whole_days(sample.cells[at])]:
        return (full[0],)
    counted = [at for at in dict.fromkeys([*called, *among]) if _counts_time(sample, at)]
    days = dated or [at for at in counted if re.fullmatch(r"(19|20)\d{6}", sample.cells[at][0])]
    if days and clocks:
        return days[0], clocks[0]
    unknown = [at for at in called if sample.keys[at] != "t" and sample.kind(at) != Kind.NUMBER]
    in_order = [at for at in counted if sample.keys[at] != "date"] + dated + clocks + counted + unknown
    return tuple(in_order[:1])


def _is_whole_days(cells: list[str]) -> bool:
    return all(_MIDNIGHT.fullmatch(split(text)[1]) for text in cells)


def _counts_time(sample: Sample, index: int) -> bool:
    """Whether the column's numbers are times. `T` is a temperature, and `cycle time` a reading."""
    if sample.kind(index) != Kind.NUMBER:
        return False
    key = sample.keys[index]
    numbers = [float(number.text) for text in sample.cells[index] if (number := spelled(text))]
    is_rising = numbers == sorted(numbers)
    is_epoch = any(1e9 * unit <= min(numbers) and max(numbers) < 2.2e9 * unit for unit in (1, 1e3, 1e6, 1e9))
    if key == "t":
        return is_epoch or (is_rising and sample.names[index].startswith("t"))
    if key in names.TIME:
        return True
    return is_epoch and (
        bool(_TIME_LIKE.search(key)) or (index == 0 and not sample.is_named[0] and is_rising)
    )
