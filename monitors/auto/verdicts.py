"""What a person's verdict teaches a stream. Nothing else lets a fault become normal.

A *lesson* is a copy of the records at an alarm or at its clear. Where the seen records grew between the
first alarm of an incident and its last clear, it was that incident which took them there.
"""

import numpy as np

from monitors.arrays import Floats, Ints
from monitors.auto import cells as at
from monitors.auto import episodes, evidence, records, runs, series
from monitors.auto.statistics import DRIFT, HELD, LEVEL, RECORDED
from monitors.baseline import residuals
from monitors.baseline.decider import MEAN_DOWN, Ruling
from monitors.jit import cells, kernel

#: A share of what a verdict taught. A record that has gone further still was taught by something else.
_CREEP = 0.5


def _series(model: Floats) -> list[int]:
    return [at.READING, at.REST][: 1 + (len(model) > at.REST)]


def _places(model: Floats) -> tuple[Ints, Ints, Floats]:
    """The cells of the normal bounds and of the seen ones, and the sign in which each widens."""
    firsts = _series(model)
    starts = [first + series.RECORDS + each * records.CELLS for first in firsts for each in range(RECORDED)]
    bounds = np.add.outer(starts, [0, 1]).ravel()
    longest = np.array([at.STILL_RUN, at.BUSY_RUN])
    normal = np.concatenate([bounds + records.NORMAL, longest + runs.NORMAL])
    seen = np.concatenate([bounds + records.SEEN, longest + runs.SEEN])
    return normal, seen, np.concatenate([np.tile([-1.0, 1.0], len(starts)), [1.0, 1.0]])


def _levels(model: Floats) -> list[int]:
    """The cells that say where the stream belongs, which a verdict of false on an open alarm moves."""
    return [at.FORECAST + residuals.MEAN, *(first + series.CENTRE for first in _series(model))]


def lesson_of(model: Floats) -> bytes:
    normal, seen, _ = _places(model)
    return bytes(model[np.concatenate([normal, seen, _levels(model)])].astype("<f8").data)


def judge(model: Floats, ruling: Ruling, *, in_alarm: bool) -> None:
    """A false alarm's records become normal. A real one's are forgotten, so that the next is news again.

    Those of an alarm whose verdict is withdrawn are seen but not normal, as if it had never had one.
    """
    is_false, was_false = ruling.verdict == "false", ruling.was == "false"
    if in_alarm:
        _take_stock(model, is_false)
    normal, seen, signs = _places(model)

    def opened(lesson: bytes | None, otherwise: Ints) -> tuple[Floats, Floats]:
        """Its bounds, and its levels if it has them."""
        known, size = np.frombuffer(lesson or b"", "<f8"), 2 * len(signs)
        if len(known) not in (size, size + len(_levels(model))):
            known = model[np.concatenate([normal, otherwise])]
        return signs * known[:size].reshape(2, -1), known[size:]

    # With no lesson, what is beyond normal is this incident's only if the stream has had no alarm since.
    (was_normal, before), old_levels = opened(ruling.before, normal)
    (_, after), new_levels = opened(ruling.after, seen if ruling.is_latest else normal)
    now_normal, now_seen, own = signs * model[normal], signs * model[seen], after > before
    if is_false:
        now_normal = np.where(own, np.maximum(now_normal, after), now_normal)
    elif was_false:
        # Quiet running at a level that the verdict accepted has taken the records a little further.
        after = np.where(
            now_normal <= after + _CREEP * (after - was_normal), np.maximum(after, now_normal), after
        )
        now_normal = np.where(own & (now_normal <= after), was_normal, now_normal)
        _unsettle(model, old_levels, model[_levels(model)] if in_alarm else new_levels)
    if not ruling.verdict:
        now_seen = np.where(own, np.maximum(now_seen, after), now_seen)
    elif not (is_false or in_alarm):
        now_seen = np.where(own & (now_seen <= after), before, now_seen)
    model[normal], model[seen] = signs * now_normal, signs * np.maximum(now_seen, now_normal)
    model[at.STRIKES] = max(model[at.STRIKES] + is_false - was_false - max(ruling.excused, 0), 0)
    if ruling.verdict and ruling.is_latest and (is_false or not in_alarm):
        model[at.LAST_ALARMS : at.CUSUMS] = 0
    if model[at.EXACT] in (at.EARNED, at.FORFEITED):
        model[at.EXACT] = at.FORFEITED if model[at.STRIKES] >= episodes.MOST_STRIKES else at.EARNED


def _unsettle(model: Floats, old: Floats, accepted: Floats) -> None:
    """Go back to the `old` levels, unless something else has moved them since they were `accepted`."""
    levels = _levels(model)
    for first in _series(model):  # what waits to be learned may be at the accepted level
        model[[first + series.FAULTY_NEWER, first + series.FAULTY_OLDER]] = (1 << RECORDED) - 1
    centres = model[levels[1:]]
    if len(old) and np.array_equal(centres, accepted[1:]) and not np.array_equal(centres, old[1:]):
        model[levels] = old


@kernel
def _take_stock(whole: Floats, accepted: bool) -> None:
    """Let an open episode be seen whole. If it is `accepted`, where the stream is now is its level."""
    model = cells(whole, 0)
    for first in range(at.READING, evidence.series_end(model), at.REST - at.READING):
        own = cells(model, first)
        level = series.value_of(own, LEVEL)
        for statistic in (HELD, DRIFT):  # they may not have got there yet
            records.widen(series.record_of(own, statistic), records.SEEN, level, level)
        series.learn_waiting(own, False)
        if accepted and model[at.SIDE] <= MEAN_DOWN:
            settled = series.value_of(own, HELD) if model[at.ONSET] > 100 else level
            own[series.CENTRE] = settled
            if first == evidence.forecast_series(model) and evidence.is_steady(model):
                model[at.FORECAST + residuals.MEAN] = settled
                for lag in range(residuals.ORDER):
                    model[at.FORECAST + residuals.LAGS + lag] = 0.0
    for run in (at.STILL_RUN, at.BUSY_RUN):
        model[run + runs.SEEN] = max(model[run + runs.SEEN], model[run + runs.LENGTH])
    model[at.ACCEPTED] = accepted
