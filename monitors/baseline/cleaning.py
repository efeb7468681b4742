"""What must be known of a baseline's readings before a model is fitted. Each line is one stream."""

import numpy as np

from monitors.arrays import Bools, Floats

#: A model needs this many readings, once outliers and held repeats are left out.
FEWEST = 30
#: Outliers that come more often than this in one baseline will come again.
ACCIDENTS = 3


def quantile(ordered: Floats, p: float) -> Floats:
    """The nearest order statistic of sorted lines."""
    return ordered[:, round(p * (ordered.shape[1] - 1))]


def outliers(readings: Floats) -> Bools:
    """Readings absurdly far from the rest, and lone spikes twice as high as the usual largest steps."""
    ordered = np.sort(readings, axis=1)
    middle = quantile(ordered, 0.5)
    span = quantile(ordered, 0.9) - quantile(ordered, 0.1)
    # For normal readings this is 100 sd. A nearly flat stream is judged by its size.
    found = np.abs(readings - middle[:, None]) > 40 * np.where(span > 0, span, np.abs(middle) + 1)[:, None]
    steps = np.diff(np.where(found, middle[:, None], readings), axis=1)
    sizes = np.sort(np.abs(steps), axis=1)
    # A spike makes two large steps, so the largest few are passed over even in a short baseline.
    usual = sizes[:, -max(5, sizes.shape[1] // 100)]
    high = np.where(usual > 0, 2 * usual, np.inf)[:, None]
    steps = np.hstack([-steps[:, :1], steps, -steps[:, -1:]])
    rises, falls = steps > high, steps < -high
    spikes = (rises[:, :-1] & falls[:, 1:]) | (falls[:, :-1] & rises[:, 1:])
    spikes[:, [0, -1]] &= ~spikes[:, [1, -2]]
    both: Bools = found | spikes
    return both


def habit(readings: Floats, outlying: Bools) -> Floats:
    """How far out a stream's outliers lie on average, if they come too often to be accidents; else 0."""
    bursts = (outlying & fresh(outlying)).sum(axis=1)
    if not np.any(bursts > ACCIDENTS):
        return np.zeros(len(readings))
    distances = np.abs(readings - np.median(readings, axis=1, keepdims=True)) * outlying
    return np.where(bursts > ACCIDENTS, distances.sum(axis=1) / np.maximum(outlying.sum(axis=1), 1), 0)


def fresh(readings: Floats | Bools) -> Bools:
    """Readings that differ from the one before."""
    return np.hstack([np.ones((len(readings), 1), np.bool_), readings[:, 1:] != readings[:, :-1]])


def holding(readings: Floats) -> Bools:
    """Streams that repeat their last measurement, as against those that only round to the same value.

    Either hardly any value stands alone, or repeats are common although the usual step is many quanta.
    """
    new = fresh(readings)
    count, runs = readings.shape[1], new.sum(axis=1)
    alone = (new[:, :-1] & new[:, 1:]).sum(axis=1)
    large = (np.abs(np.diff(readings, axis=1)) > 8 * quantum(readings)[:, None]).sum(axis=1)
    holds: Bools = (alone < 0.05 * runs) | ((runs < 0.9 * count) & (large > runs / 2))
    measurable: Bools = holds & (runs >= 2 * FEWEST)
    return measurable


def quantum(readings: Floats) -> Floats:
    """The sensor's resolution, which is next to nothing if values are continuous.

    It is the median gap between distinct values. Where values come in tight clusters it is the gap between
    clusters, provided that the readings often step that far.
    """
    gaps = np.diff(np.sort(readings, axis=1), axis=1)
    count = gaps.shape[1]
    middle = (count + (gaps == 0).sum(axis=1) - 1) // 2
    median = np.sort(gaps, axis=1)[np.arange(len(gaps)), middle]
    widest = gaps[:, count // 20 : count - count // 20].max(axis=1)
    often = quantile(np.sort(np.abs(np.diff(readings, axis=1)), axis=1), 0.9)
    resolution: Floats = np.maximum(median, np.minimum(widest, often))
    return resolution


def longest_run(marks: Bools) -> Floats:
    """The most marks in a row."""
    places = np.arange(marks.shape[1])
    longest: Floats = (places - np.maximum.accumulate(np.where(marks, -1, places), axis=1)).max(axis=1)
    return longest
