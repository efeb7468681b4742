"""Moving a stream's records to a new level or another machine, with their widths as they were."""

import math

import numpy as np

from monitors.arrays import Floats
from monitors.auto import cells as at
from monitors.auto import episodes, evidence, hours, records, runs, series
from monitors.auto.records import NEWER, NORMAL, SEEN
from monitors.auto.statistics import DRIFT, HELD, LEVEL, PLAIN, RECORDED
from monitors.baseline import residuals
from monitors.baseline.levelling import FIRST
from monitors.jit import cells, kernel

#: The readings that the held level and the drift span.
_HELD_SPAN, _DRIFT_SPAN = 80, 320


def take_level(model: Floats, mean: float, count: int, alarmed: bool) -> bool:
    """As `Baseline.take_level`. The rest needs no move, since its expected value finds a new level too."""
    by_hour = _from_its_hour(model)
    distance = _distance(model, mean, count) if by_hour is None else by_hour[0]
    if count > FIRST:
        _move(model, distance)
        return True
    moved = _has_moved(model, mean, alarmed) if by_hour is None else by_hour[1]
    if moved:
        _move(model, distance)
        model[at.HOURS + hours.LOW : at.HOURS + hours.BLOCK_DAY] = 1.0, -1.0, 0.0
    elif alarmed and not _is_steady(model):
        model[at.READING + series.CENTRE] = mean
    if moved or alarmed or evidence.is_beyond(model):
        _end_episode(model)
    if moved or alarmed:  # so that the next fault is news, and the last is never learned
        _forget_faults(model)
    return moved and by_hour is None


def forget_own(model: Floats) -> None:
    """Leave what is normal for a type of machine: not one machine's faults, nor its exact limits."""
    _forget_faults(model)
    for run in (at.STILL_RUN, at.BUSY_RUN):
        model[run + runs.LENGTH], model[run + runs.SEEN] = 0, model[run + runs.NORMAL]
    model[at.CUSUMS : at.ONSETS], model[at.EXACT] = 0, at.IRREGULAR


def _forget_faults(model: Floats) -> None:
    for first in range(at.READING, evidence.series_end(model), at.REST - at.READING):
        own = _records(model, first)
        own[:, SEEN:NEWER] = own[:, NORMAL:SEEN]
        own[:, NEWER:] = (records.EMPTY, -records.EMPTY) * 2
    model[at.LAST_ALARMS : at.CUSUMS] = 0


def _records(model: Floats, first: int) -> Floats:
    return model[first + series.RECORDS : first + series.CELLS].reshape(RECORDED, records.CELLS)


def _is_steady(model: Floats) -> bool:
    """Whether the reading itself is noise about one level."""
    return bool(evidence.is_steady(model) and not model[at.OF_REST])


def _from_its_hour(model: Floats) -> tuple[float, bool] | None:
    """Under a daily cycle: how far the stream is from the usual for this time, and whether that is a move."""
    own, table = model[at.READING :], model[at.HOURS : at.REST]
    low, high = hours.usual(table) if table[hours.DAYS] > hours.MEASURED_AFTER else (math.nan, math.nan)
    if math.isnan(low) or _is_steady(model) or not _shows_cycle(table):
        return None
    distance = own[series.FAST] - (low + high) / 2
    return float(distance), bool(abs(distance) > (high - low) / 2 + own[series.GRAIN])


def _distance(model: Floats, mean: float, count: int) -> float:
    """A wandering stream may be anywhere in its range, so the middle is the guess that can be least wrong."""
    if _is_steady(model):
        return float(mean - model[at.FORECAST + residuals.MEAN])
    spanned = (LEVEL, HELD, DRIFT)[: 1 + (count >= _HELD_SPAN) + (count >= _DRIFT_SPAN)]
    known = [(low, high) for low, high in _records(model, at.READING)[spanned, NORMAL:SEEN] if low <= high]
    return float(mean - np.mean(known[-1]))


def _has_moved(model: Floats, mean: float, alarmed: bool) -> bool:
    if _is_steady(model):
        return residuals.is_elsewhere(model[at.FORECAST :], mean, alarmed)
    cause = int(model[at.STATISTIC]) if alarmed and model[at.SERIES] == at.READING else LEVEL
    low, high = _records(model, at.READING)[cause if cause in (HELD, DRIFT) else LEVEL, NORMAL:SEEN]
    return bool(low <= high and not low <= mean <= high)


def _move(model: Floats, distance: float) -> None:
    _records(model, at.READING)[(LEVEL, HELD, DRIFT, PLAIN), NORMAL:NEWER] += distance
    model[at.READING + series.CENTRE] += distance
    model[at.HOURS + hours.ORIGIN] += distance
    if not model[at.OF_REST]:
        residuals.shift(model[at.FORECAST :], distance)


@kernel
def _shows_cycle(table: Floats) -> bool:
    return hours.shows_cycle(cells(table, 0))


@kernel
def _end_episode(whole: Floats) -> None:
    """The rest goes back to its centre, though it may have had no value since the fault."""
    model = cells(whole, 0)
    if evidence.series_end(model) > at.REST:
        series.begin(cells(model, at.REST), model[at.REST + series.CENTRE])
    model[at.MARKED], model[at.NEAR_MISS] = 1, 0  # neither counts against its exact limits
    episodes.end(model)
