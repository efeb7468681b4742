"""What a move is measured from: the stream's expected value where that found it, or else its own level."""

from monitors.auto import cells as at
from monitors.auto import records, series
from monitors.auto.series import HOME, latest
from monitors.auto.statistics import HOUR, PLAIN
from monitors.baseline import place
from monitors.jit import Cells, Routine, cells, part

#: The values of `place.BY_EXPECTED`.
_OWN, _REST, _HOUR = range(3)
#: A share of the width of a stream's range.
_CLEARLY = 0.25


@part
def _is_outside(own: Cells, value: float) -> bool:
    """Whether a reading is clearly beyond the stream's range, which a warm day alone would not take it."""
    whole = series.record_of(own, PLAIN)
    return abs(value - records.within(whole, value)) > _CLEARLY * records.width(whole)


@part
def _has_left_with_siblings(model: Cells, value: float, rest: float) -> bool:
    """Whether the reading is outside its range, and its expected value is no yardstick.

    Siblings that have moved too can expect anything, and a plot that rises must not be called a fall.
    """
    own = cells(model, at.READING)
    whole, distance = series.record_of(own, PLAIN), value - own[HOME]
    if model[at.DRIVEN] or not _is_outside(own, value):
        return False
    return model[at.UNEXPLAINED] != 0 or distance * rest < 0 or abs(distance - rest) > records.width(whole)


@part
def _begin(model: Cells, found: Cells) -> None:
    """An alarm that takes the stream further from where its episode began is measured from there."""
    first, own = int(model[at.SERIES]), cells(model, at.READING)
    was, now, home = model[at.WAS], model[at.NOW], model[first + HOME]
    by = _REST if first == at.REST else _HOUR if model[at.STATISTIC] == HOUR else _OWN
    home = home if by != _HOUR and (now - home) * (now - was) > 0 else was
    found[place.READINGS], found[place.OWN_AT_ALARM] = model[at.ONSET], latest(own, 0) - own[HOME]
    found[place.OWN_PEAK], distance = found[place.OWN_AT_ALARM], now - home
    if by == _OWN and model[at.OF_REST] and not model[at.UNEXPLAINED]:  # its load would soon blur the move
        rest = cells(model, at.REST)
        if abs(latest(rest, 0) - rest[HOME] - distance) < abs(distance) / 4:
            by, home = _REST, rest[HOME]
    found[place.DISTANCE], found[place.HOME], found[place.BY_EXPECTED] = distance, home, by


@Routine
def locate(model: Cells, found: Cells, begins: int) -> int:
    own = cells(model, at.READING)
    if begins:
        _begin(model, found)
    elif found[place.BY_EXPECTED] == _HOUR:
        found[place.DISTANCE] = series.value_of(own, HOUR)
    else:
        first = at.REST if found[place.BY_EXPECTED] else at.READING
        found[place.DISTANCE] = latest(cells(model, first), 0) - found[place.HOME]
    value = latest(own, 0) if begins else own[series.FAST]
    if abs(value - own[HOME]) > abs(found[place.OWN_PEAK]) and _is_outside(own, value):
        found[place.OWN_PEAK] = value - own[HOME]
    if found[place.BY_EXPECTED] != _REST or not _has_left_with_siblings(model, value, found[place.DISTANCE]):
        return 0
    found[place.DISTANCE], found[place.HOME], found[place.BY_EXPECTED] = value - own[HOME], own[HOME], _OWN
    return 1
