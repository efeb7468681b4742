"""Starting a stream's model from its baseline."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from monitors.arrays import Bools, Floats, Ints
from monitors.auto import cells as at
from monitors.auto import evidence, hours, records, series, textbook
from monitors.auto.statistics import RECORDED, SLOW_CUSUMS
from monitors.auto.textbook import STILLNESS, TUNING, Tuned
from monitors.baseline import modelled, residuals
from monitors.baseline.base import Flag
from monitors.charts import auto
from monitors.jit import Cells, cells, kernel, named, part

#: Makes what fits the forecast of so many readings, for a shift that is so many times the one asked for.
Forecaster = Callable[[int, float], Tuned]

#: The rest is learned from the baseline only if this share of it had an expected value.
LEAST_EXPLAINED = 0.5
#: What siblings leave can earn exact limits if its sd is at most this share of the reading's.
MOST_LEFT = 0.35
#: And only if it remembers no more than this share of one reading. A longer memory is the work of a driver
#: that nobody measures, and does not stay as its baseline was.
MOST_CARRIED = 0.85
#: Siblings drift apart a little even when all is well, so those limits are for a shift this much larger.
SIBLING_SHIFT = 2.0
#: Peers stop, start and fail, which moves what they leave. Below this share, only leaps are exact.
LEFT_BY_PEERS = 0.9
#: Siblings can explain a stream so closely that a trifle is a record, so this share of its sd is the floor.
SHARED_FLOOR = 0.1
#: A step is looked for between means of this many readings. It is this many times any other such move.
_BATCH, _ALONE = 10, 2.0
#: A flat stretch that opens the baseline is left out if it is this share of it, and so many times any other.
_OPENING, _UNLIKE = 0.05, 8
_STEP, _BEGAN_FLAT = int(Flag.STEP), int(Flag.BEGAN_FLAT)


@part
def _flat_opening(values: Floats) -> int:
    opening, longest, run = 1, 1, 1
    while opening < len(values) and values[opening] == values[0]:
        opening += 1
    for i in range(opening + 1, len(values)):
        run = run + 1 if values[i] == values[i - 1] else 1
        longest = max(longest, run)
    unlike = opening >= max(_OPENING * len(values), _UNLIKE * longest, _BATCH)
    return opening if unlike and len(values) - opening >= 2 * modelled.FEWEST_READINGS else 0


@part
def _mean(values: Floats) -> float:
    total = 0.0
    for value in values:
        total += value
    return total / len(values)


@part
def _ends(values: Floats) -> tuple[float, float]:
    least = most = values[0]
    for value in values:
        least, most = min(least, value), max(most, value)
    return least, most


@part
def _remove_step(values: Floats, means: Floats, moves: Floats) -> bool:
    """If the values made one sudden move and never came back, put those before it at the later level."""
    count, middle = len(values) // _BATCH, 1  # the batch that the step is in, or is beside
    if count < 6:
        return False
    for batch in range(count):
        means[batch] = _mean(values[batch * _BATCH : (batch + 1) * _BATCH])
        if batch >= 2:
            moves[batch - 2] = abs(means[batch] - means[batch - 2])
            middle = batch - 1 if moves[batch - 2] > moves[middle - 1] else middle
    moves, size = moves[: count - 2], moves[middle - 1]
    for beside in range(max(middle - 2, 0), min(middle + 1, count - 2)):
        moves[beside] = 0.0
    before, after = means[: max(middle - 1, 1)], means[min(middle + 2, count - 1) : count]
    (low, high), (later_low, later_high) = _ends(before), _ends(after)
    if size <= _ALONE * _ends(moves)[1] or not (high < later_low or low > later_high):
        return False
    was, now = _mean(before[-5:]), _mean(after[:5])
    cut, total, most = 0, 0.0, -math.inf
    for i in range(max(middle - 1, 0) * _BATCH, (middle + 2) * _BATCH):
        cut, most = (i, total) if total > most else (cut, most)
        total += abs(values[i] - now) - abs(values[i] - was)
    whole = _mean(after) - _mean(before)  # the better estimate, if the level was steady on both sides
    step = whole if abs(whole - now + was) < 2 * _mean(moves) else now - was
    for i in range(cut):
        values[i] += step
    return True


@kernel
def mend(lines: Floats) -> Floats:
    """Take out of each line what would blind it. NaN is no value. Gives the `Flag` bits of what was found."""
    flags, width = np.empty(len(lines)), lines.shape[1]
    values, means, moves = np.empty(width), np.empty(width), np.empty(width)
    for line in range(len(lines)):
        count = taken = 0
        for i in range(width):
            values[count] = lines[line, i]
            count += not math.isnan(lines[line, i])
        opening = _flat_opening(values[:count])
        stepped = _remove_step(values[opening:count], means, moves)
        flags[line] = _BEGAN_FLAT * (opening > 0) + _STEP * stepped
        for i in range(width):
            if not math.isnan(lines[line, i]):
                lines[line, i] = values[taken] if taken >= opening else math.nan
                taken += 1
    return flags


class _Summary(NamedTuple):
    readings: float
    grain: float
    opening: float
    centre: float
    span: float
    sd: float


def _summaries(lines: Floats) -> Floats:
    """A `_Summary` of each line. NaN is no value."""
    missing = np.isnan(lines)
    counts = lines.shape[1] - missing.sum(axis=1, keepdims=True)
    known = np.take_along_axis(lines, missing.argsort(kind="stable"), 1) if missing.any() else lines

    def at_places(table: Floats, places: Ints) -> Floats:
        return np.take_along_axis(table, np.maximum(places, 0), 1)

    def mean(table: Floats, lengths: Ints) -> Floats:
        return at_places(table.cumsum(axis=1), lengths - 1) / np.maximum(lengths, 1)

    moves, ordered = np.sort(np.abs(np.diff(known, append=np.nan))), np.sort(known)
    smallest = np.nan_to_num(at_places(moves, (moves == 0).sum(axis=1, keepdims=True)))
    # A flat stream has only its size to go by. The largest moves are spikes, or refills.
    usual = mean(moves, counts - 1 - (counts - 1) // 50) + smallest
    grain = np.where(counts > 1, np.maximum(usual, 1e-12 * np.abs(known[:, :1])), 0).clip(1e-150)
    opening = at_places(np.sort(known[:, :21]), np.minimum(counts, 21) // 2)
    span = at_places(ordered, counts - 1) - ordered[:, :1]
    sd = np.sqrt(mean((known - mean(known, counts)) ** 2, counts))
    return np.hstack([counts, grain, opening, at_places(ordered, counts // 2), span, sd])


@part
def _begin_series(own: Cells, summary: _Summary, least: float) -> None:
    for statistic in range(RECORDED):
        for pair in range(records.NORMAL, records.CELLS, 2):
            records.empty(series.record_of(own, statistic), pair)
    own[series.LEAST] = own[series.FLOOR] = least
    own[series.GRAIN] = summary.grain
    if summary.readings > 1:
        series.begin(own, summary.opening)
        own[series.CENTRE] = summary.centre


def replay(models: Floats, zone: Floats, values: Floats, rests: Floats, times: Floats) -> None:
    """Take each line through its model, and learn all of it as normal."""
    of_values = _summaries(values)
    of_rests = _summaries(rests) if (models[:, at.UNEXPLAINED] >= 0).any() else of_values
    _replay(models, zone, values, rests, times, np.stack([of_values, of_rests], axis=1))


@kernel
def _replay(
    models: Floats, zone: Floats, values: Floats, rests: Floats, times: Floats, summaries: Floats
) -> None:
    for line in range(len(models)):
        model, own = cells(models, line * models.shape[1]), named(_Summary, cells(summaries[line, 0], 0))
        explained = model[at.UNEXPLAINED] >= 0
        _begin_series(cells(model, at.READING), own, 0.0)
        model[at.HOURS + hours.UNIT] = max(own.grain, own.span / 1e3) / 16
        model[at.HOURS + hours.ORIGIN] = model[at.READING + series.CENTRE]
        if explained:
            least = 0.0 if model[at.DRIVEN] else SHARED_FLOOR * own.sd
            _begin_series(cells(model, at.REST), named(_Summary, cells(summaries[line, 1], 0)), least)
        for i in range(values.shape[1]):
            if not math.isnan(values[line, i]):
                evidence.count_runs(model, i > 0 and values[line, i] == values[line, i - 1], False, False)
                evidence.take_reading(model, cells(zone, 0), values[line, i], times[line, i], 0)
            if explained:
                if not math.isnan(rests[line, i]):
                    evidence.take_rest(model, rests[line, i], 0)
                model[at.UNEXPLAINED] = math.isnan(rests[line, i])
        for first in range(at.READING, evidence.series_end(model), at.REST - at.READING):
            series.learn_waiting(cells(model, first), True)
            model[first + series.BEYOND] = 0
            for cell in (series.LEARNED, series.WAS_NORMAL, series.WAS_USUAL):
                model[first + cell] = model[first + series.AGE]


@kernel
def count_runs(model: Floats, values: Floats) -> None:
    """Learn the runs afresh, from readings of which the series were sent only some."""
    model[at.STILL_RUN : at.READING] = 0
    for i in range(len(values)):
        evidence.count_runs(cells(model, 0), i > 0 and values[i] == values[i - 1], False, False)


def fit_forecasts(
    models: Floats, values: Floats, rests: Floats, forecaster: Forecaster, *, peered: bool
) -> None:
    """Give each model its forecast, and exact limits if it earns them. `DRIVEN` is set if that is wanted.

    A `peered` stream's are never of its reading, which may move with its peers'.
    """
    forecasts, textbook_, level = _fitted(values, np.ones(len(values), np.bool_), forecaster, 1.0)
    counts, driven = (~np.isnan(rests)).sum(axis=1), bool(models[:, at.DRIVEN].any())
    wanted = counts >= max(LEAST_EXPLAINED * values.shape[1], modelled.FEWEST_READINGS)
    left, whole = np.zeros((2, len(values)))
    if wanted.any():
        left[wanted], whole[wanted] = np.nanstd(rests[wanted], axis=1), np.nanstd(values[wanted], axis=1)
    wanted &= driven | peered | (left < MOST_LEFT * whole)
    others, regular, level_rest = _fitted(
        rests, wanted, forecaster, 1.0 if driven or peered else SIBLING_SHIFT
    )
    level_rest &= (left > LEFT_BY_PEERS * whole) | (not peered)
    of_reading = [STILLNESS, TUNING + auto.STILL]  # it is the sensor that sticks
    others[:, of_reading] = forecasts[:, of_reading]
    phi = others[:, residuals.PHI : residuals.LAGS]
    noise = (phi[:, 0] <= MOST_CARRIED) & ~phi[:, 1:].any(axis=1) & (others[:, residuals.WEIGHT] == 0)
    of_rest = wanted & (driven | peered | (noise & regular))
    regular &= driven | noise
    models[:, at.FORECAST : at.STILL_RUN] = np.where(of_rest[:, None], others, forecasts)
    models[:, at.EXACT] = np.where(np.where(of_rest, regular, textbook_), at.EARNED, at.IRREGULAR)
    models[:, at.OF_REST], models[:, at.DRIVEN] = of_rest, of_rest & driven
    wanders = ~np.where(of_rest, level_rest, level)
    models[:, at.WATCHED] = models[:, at.WATCHED].astype(np.int64) & ~(SLOW_CUSUMS * wanders)


def _fitted(
    lines: Floats, wanted: Bools, forecaster: Forecaster, shift: float
) -> tuple[Floats, Bools, Bools]:
    """The forecasts of the `wanted` lines, which have textbook noise, and which keep their level."""
    forecasts, regular = np.zeros((len(lines), textbook.CELLS)), np.zeros(len(lines), np.bool_)
    counts, level = (~np.isnan(lines)).sum(axis=1), np.ones(len(lines), np.bool_)
    for count in np.unique(counts[wanted]).tolist():
        alike = np.flatnonzero(wanted & (counts == count))
        known = lines[alike][~np.isnan(lines[alike])].reshape(len(alike), count)
        tuned = forecaster(count, shift)
        forecasts[alike], free = tuned.fit(known), tuned.pieces.level == "free"
        regular[alike] = textbook.is_textbook(forecasts[alike], known)
        for line, values in zip(alike.tolist(), known, strict=True):
            level[line] = free or textbook.keeps_its_level(forecasts[line], values)
    return forecasts, regular, level
