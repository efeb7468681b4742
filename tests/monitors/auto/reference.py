"""`auto` in plain NumPy, as `docs/auto.md` states it, for a whole array at once.

It gives every statistic's share of its limit, for streams with no expected values, up to an asset's first
alarm. Nothing here is taken from the kernel: the constants are written out again, as the page has them.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

WEIGHTS = {"jump": 0.4, "drift": 0.5, "hour": 0.4}
KNEE = 0.03


def earlier(values, by, first):
    """The values `by` places before, and `first` where there are none."""
    return np.concatenate([np.full(by, first), values[:-by]])


def medians(values, first):
    """The median of each value and the four before it."""
    return np.median(sliding_window_view(np.concatenate([np.full(4, first), values]), 5), axis=1)


def averages(values, weights):
    found, mean = np.empty(len(values)), 0.0
    for i, (value, weight) in enumerate(zip(values, weights, strict=True)):
        found[i] = mean = mean + weight * (value - mean)
    return found


def spread_over(values, every, count, start=0):
    """A statistic that is taken at every so many readings, for each reading. It is NaN until `start`."""
    found = np.full(count, np.nan)
    found[every - 1 :] = np.repeat(values, every)[: count - every + 1]
    return np.where(np.arange(1, count + 1) < start, np.nan, found)


def records(values, learn, block):
    """The lowest and highest of the baseline and of all but the last two blocks, at each reading."""
    ages = np.arange(1, len(values) + 1)
    known = np.maximum((ages // block - 1) * block, learn) - 1
    return np.fmin.accumulate(values)[known], np.fmax.accumulate(values)[known]


def daily_records(values, learn, seconds):
    """The same, where a block ends only if a new day has begun since the last ended."""
    ends = np.arange(512, len(values) + 1, 512)[learn // 512 :]
    ends = ends[np.diff(seconds[ends - 1] // 86400, prepend=-1) > 0]
    known = np.append([learn, learn], ends)[np.searchsorted(ends, np.arange(1, len(values) + 1), "right")] - 1
    return np.fmin.accumulate(values)[known], np.fmax.accumulate(values)[known]


def hour_distances(fast, seconds):
    """How far each value is outside those of its half hour, and of the two beside it, on earlier days."""
    slots = (seconds // 1800).astype(int)
    days = 1 + np.cumsum(np.diff(slots // 48, prepend=slots[0] // 48) != 0)
    low, high, found = np.full(48, np.inf), np.full(48, -np.inf), np.zeros(len(fast))
    for slot in np.unique(slots):
        before = fast[slots == slot - 2]
        low[(slot - 2) % 48] = before.min(initial=low[(slot - 2) % 48])
        high[(slot - 2) % 48] = before.max(initial=high[(slot - 2) % 48])
        own, near = slots == slot, np.arange(slot - 1, slot + 2) % 48
        if np.isfinite(low[near].min()):
            found[own] = fast[own] - np.clip(fast[own], low[near].min(), high[near].max())
    return found * (days > 4), found * (days > 7)


def excesses(x, seconds, learn):
    """By name: each statistic's weighted excess over its records, with its sign, at each reading."""
    count, ages = len(x), np.arange(1, len(x) + 1)
    sizes = np.sort(np.abs(np.diff(x[:learn])))
    grain = sizes[: len(sizes) - len(sizes) // 50].mean() + sizes[sizes > 0][0]
    first = np.median(x[:21])

    fast = medians(x, first)[3::4]
    level = medians(fast, first)
    held = medians(level[3::4], first)
    values = {
        "jump": np.diff(x, prepend=x[0]),
        "level": spread_over(level, 4, count),
        "step": spread_over(level - earlier(level, 6, first), 4, count),
        "held": spread_over(held, 16, count),
        "drift": spread_over(medians(held[3::4], first), 64, count),
        "rate": spread_over(medians((level - earlier(level, 4, first))[3::4], 0), 16, count, 128),
    }

    def capped(moves, name, every):
        """No move counts for more than twice the largest normal one, as that was before its reading."""
        low, high = (earlier(each, 1, 0)[every - 1 :: every] for each in records(values[name], learn, 512))
        most = np.where(ages[every - 1 :: every] > learn, 2 * np.maximum(high, -low), np.inf)
        return np.clip(moves, -most, most)

    moves = averages(np.abs(capped(values["jump"], "jump", 1)), 1 / np.minimum(ages, 128))
    turns, weights = capped(fast - earlier(fast, 4, first), "step", 4), 4 / np.minimum(ages[3::4], 256)
    swings = np.minimum(*(averages(np.maximum(sign * turns, 0) ** 2, weights) for sign in (1, -1)))
    values["noise"] = spread_over(np.log(moves + 0.05 * grain)[15::16], 16, count, 128)
    values["swing"] = spread_over(np.log(np.sqrt(swings) + 0.05 * grain)[3::4], 16, count, 256)
    values["hour"], hour = (spread_over(each, 4, count) for each in hour_distances(fast, seconds[3::4]))

    low, high = records(values["level"], learn, 512)
    floor, learned = 0.1 * (high - low) + grain, np.maximum((ages // 512 - 1) * 512, learn)
    floors = dict.fromkeys(("noise", "swing"), 0.1 + 64 / learned) | {"plain_sight": 0.05 * grain}
    found = {}
    for name, learned_from in (values | {"plain_sight": x}).items():
        low, high = records(learned_from, learn, 2048 if name in ("drift", "plain_sight") else 512)
        low, high = daily_records(learned_from, learn, seconds) if name == "hour" else (low, high)
        now = {"plain_sight": values["level"], "hour": hour}.get(name, learned_from)
        least = np.where(low * high > 0, grain, floor) if name == "rate" else floors.get(name, floor)
        found[name] = WEIGHTS.get(name, 1) * (now - np.clip(now, low, high)) / (high - low + least)
    found["swing"] = np.maximum(found["swing"], 0)
    return found


def weight(streams):
    return min(streams, 2) * min(8 / streams, 1) ** (1 / 3)


def limit(ages, arl, streams):
    allowed = 0.63 * (ages + 12_000) / arl / weight(streams)
    return np.clip(0.175 / np.maximum(allowed - 0.021, 1e-9) - KNEE, 0.5, 30)


def forecast(ages, arl, streams):
    """The false incidents to expect for each reading of one irregular stream."""
    return (0.021 + 0.175 / (limit(ages, arl, streams) + KNEE)) * weight(streams) / ages


def as_last_worked_out(count, learn):
    """The age for which the limit stands at each reading."""
    return np.maximum(np.arange(1, count + 1) // 64 * 64, learn + 1)


def shares(lines, seconds, learn, arl):
    """For each stream of an asset, by name: its statistics as shares of their limits, with their signs."""
    own = [excesses(line, seconds, learn) for line in lines]
    news = [np.max([np.abs(e) for name, e in each.items() if name != "plain_sight"], axis=0) for each in own]
    news = [np.where(np.arange(len(each)) > learn, earlier(each, 1, 0), 0) for each in news]
    bound, found = limit(as_last_worked_out(lines.shape[1], learn), arl, len(lines)), []
    for stream, statistics in enumerate(own):
        others = np.sort([*news[:stream], *news[stream + 1 :], 0 * bound, 0 * bound], axis=0)[-2:]
        found.append({})
        for name, excess in statistics.items():
            size = np.abs(excess)
            backed = (size + KNEE) * np.prod((1 + np.minimum(others, size) / KNEE) ** 0.2, axis=0) - KNEE
            found[-1][name] = excess / 0.9 if name == "plain_sight" else np.sign(excess) * backed / bound
    return found


def cusums(scores, k, arl):
    """The exact CUSUMs of the mean, for standard normal scores: by name, as shares of their limits."""

    def summed(terms):
        totals = np.cumsum(terms)
        return totals - np.minimum(np.minimum.accumulate(totals), 0)

    h = np.log(arl / 0.46) + np.log(2 * k**2) - 2.332 * k
    h_jump = np.log(arl / 0.015) - 2.3
    return {
        (name, side): summed(2 * reference * (np.clip(sign * scores, -clip, clip) - reference)) / bound
        for name, reference, clip, bound in (("cusum", k, 3, h), ("cusum_jump", 2, 8, h_jump))
        for side, sign in (("mean_up", 1), ("mean_down", -1))
    }
