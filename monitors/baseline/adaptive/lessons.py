"""What an alarm teaches `auto` about a stream's limits, and how a person's verdict changes that.

A *lesson* is a copy of the cells that an alarm can change, taken at the alarm or at its clear. What was
learned between two of them can be taken out again later, and all that the stream has learned since stays.
"""

import math
from collections import Counter

import numpy as np

from monitors.arrays import Floats
from monitors.baseline import residuals
from monitors.baseline.adaptive import cells as at
from monitors.baseline.adaptive import contrasts, peaks
from monitors.baseline.adaptive.kernel import DISTURBANCE, MOST_FORGIVEN_EXACT, STRIKES, has_struck_out
from monitors.jit import cells, kernel

_TAILS = [
    *range(at.TAILS, at.READING, peaks.CELLS),
    *range(at.READING + contrasts.TAILS, at.REST, peaks.CELLS),
    *range(at.REST + contrasts.TAILS, at.CELLS, peaks.CELLS),
]
_TALLIES = [at.DEBT, at.BRIEF]
_NOISE = [
    at.FORECAST + residuals.SPREAD,
    *(series + cell for series in (at.READING, at.REST) for cell in (contrasts.DEVIATION, contrasts.SWAY)),
]
_EXACTNESS = [
    at.LIMITS,
    *(at.FORECAST + cell for cell in (residuals.WEIGHT, residuals.LEVEL, residuals.BIAS)),
]
_PLACES = np.array(
    [
        *_TALLIES,
        *_NOISE,
        *_EXACTNESS,
        at.QUARANTINE,
        at.FORGIVEN,
        *(tail + cell for tail in _TAILS for cell in range(peaks.CELLS) if cell != peaks.LEAST),
    ]
)


def lesson_of(model: Floats) -> bytes:
    return bytes(model[_PLACES].astype("<f8").data)


def excuse(model: Floats, before: bytes, after: bytes | None, *, was_false: bool) -> None:
    """Forget the peaks of a real fault. With no lesson from `after` it, the fault lasts until now."""
    old, new = _model_of(before), model[: at.CELLS].copy() if after is None else _model_of(after)
    for place in _TAILS:
        tail, was, then = (each[place : place + peaks.CELLS] for each in (model, old, new))
        known, later = Counter(peaks.codes_of(was)), Counter(peaks.codes_of(then))
        kept = Counter(peaks.codes_of(tail)) - (later - known)
        # A false verdict keeps the peak at the alarm, and an excursion's own is kept only once it is over.
        for each in [was] * was_false + [then] * (not _is_forgiven(new)):
            least = peaks.pending_code(each)
            if grown := [code for code in kept - later - known if code >= least]:
                kept[min(grown)] -= 1
        # The fault's peaks pushed the smallest ones out.
        floor = min(peaks.codes_of(tail))
        displaced = sorted((code for code in (known - kept).elements() if code <= floor), reverse=True)
        peaks.replace(tail, [*kept.elements(), *displaced, *[min(known)] * peaks.KEPT])
        if after is None:
            tail[peaks.PENDING] = 0
    if (
        old[at.LIMITS] == at.EARNED != model[at.LIMITS]
        and model[at.BRIEF] < STRIKES
        and not _has_struck_out(model)
    ):
        model[_EXACTNESS] = old[_EXACTNESS]


def refund(model: Floats, alarms: int, readings: int) -> None:
    """Stop counting so many alarms, which spanned so many readings, against the stream."""
    model[at.DEBT] = max(model[at.DEBT] - min(alarms, math.ceil(readings / DISTURBANCE)), 0)
    model[at.BRIEF] = max(model[at.BRIEF] - alarms, 0)


def overlook(model: Floats, before: bytes | None, *, in_alarm: bool) -> None:
    """The stream's latest alarm was real, so learn nothing from what is left of its disturbance."""
    model[at.FORGIVEN] = 1
    if in_alarm:
        model[at.QUARANTINE] = DISTURBANCE
    if before is not None:
        model[_TALLIES + _NOISE] = np.minimum(model[: at.CELLS], _model_of(before))[_TALLIES + _NOISE]


def learn(model: Floats, before: bytes | None) -> None:
    """Take the peaks of a false alarm as the stream's own, and forgive no disturbance for a while."""
    model[at.FORGIVEN], model[at.DEBT] = 0, max(model[at.DEBT], MOST_FORGIVEN_EXACT)
    old = model.copy() if before is None else _model_of(before)
    for place in _TAILS:
        tail, was = (each[place : place + peaks.CELLS] for each in (model, old))
        codes, code = peaks.codes_of(tail), peaks.pending_code(was)
        if code < math.inf and all(each < code for each in Counter(codes) - Counter(peaks.codes_of(was))):
            peaks.replace(tail, sorted([*codes, int(code)], reverse=True))


@kernel
def _has_struck_out(model: Floats) -> bool:
    return has_struck_out(cells(model, 0))


def _is_forgiven(model: Floats) -> bool:
    return bool(model[at.QUARANTINE] > 0 and model[at.FORGIVEN] > 0)


def _model_of(lesson: bytes) -> Floats:
    model = np.zeros(at.CELLS)
    model[_PLACES] = np.frombuffer(lesson, "<f8")
    return model
