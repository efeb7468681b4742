"""What a model says of itself: of its latest alarm, and of the step that it would catch."""

import math

from monitors.arrays import Floats
from monitors.auto import cells as at
from monitors.auto import episodes, evidence, limits, records, series, textbook
from monitors.auto.fitting import SHARED_FLOOR
from monitors.auto.limits import Budget
from monitors.auto.records import NORMAL
from monitors.auto.statistics import HELD, JUMP, LEVEL, NAMES, PLAIN, RATE, STEP, WEIGHTS, among
from monitors.baseline.decider import Account, Situation
from monitors.jit import cells, kernel

#: A step must outdo, by this share of the records' width, what the stream does by itself meanwhile.
USUAL_MOVE = 0.1


def account(model: Floats) -> Account:
    model = model.copy()  # so that a view which cannot be written needs no kernel of its own
    first, statistic = int(model[at.SERIES]) or at.READING, int(model[at.STATISTIC])
    expected, sd = model[at.EXPECTED] * (first == at.REST), _spread(model, first)
    rates = None
    if statistic == RATE:
        record = model[first + series.RECORDS + RATE * records.CELLS :]
        usual = record[NORMAL : NORMAL + 2].mean()
        rates = float(usual / series.RATE_SPAN), float(record[records.VALUE] / series.RATE_SPAN)
    return Account(
        statistic=NAMES[statistic],
        value=float(model[at.VALUE]),
        limit=float(model[at.BOUND]),
        is_repeat=bool(model[at.IS_REPEAT]),
        readings=max(int(model[at.ONSET]), 1),
        began=None if model[at.BEGAN] == at.NO_TIME else float(model[at.BEGAN]),
        was=float(model[at.WAS] + expected),
        now=float(model[at.NOW] + expected),
        sd=float(model[at.SD] if math.isnan(sd) else sd),
        of_rest=first == at.REST,
        own_sd=float(max(model[at.SD], _own_sd(model) if model[at.OF_REST] else 0.0)),
        rates=rates,
    )


def _own_sd(model: Floats) -> float:
    """That of an explained stream's baseline. With named drivers only its range is kept, of about 6 sd."""
    low, high = model[at.READING + series.RECORDS + PLAIN * records.CELLS + NORMAL :][:2]
    return float(model[at.REST + series.LEAST] / SHARED_FLOOR or (high - low) / 6)


@kernel
def _spread(model: Floats, first: int) -> float:
    return episodes.recent_spread(cells(model, first), model[at.ONSET])


def smallest_step(model: Floats, constants: Floats, situation: Floats) -> float:
    """The lasting step that is caught 9 times in 10 within the horizon, by whichever statistic is first."""
    model = model.copy()
    step, is_exact = _by_records(model, constants, situation)
    budget, now = Budget(*constants.tolist()), Situation(*situation.tolist())
    if is_exact:
        h, _, h_jump, _ = model[at.CUSUM_LIMITS : at.EPISODE]
        h = math.inf if evidence.only_leaps(model) else h
        step = min(step, textbook.smallest_step(model[at.FORECAST : at.STILL_RUN], h, h_jump, now.raised))
    return max(min(step, budget.must_catch or math.inf), now.min_change and now.min_change + model[at.SD])


@kernel
def _by_records(whole: Floats, constants: Floats, situation: Floats) -> tuple[float, bool]:
    """And whether the exact CUSUMs are at work just now."""
    model, least = cells(whole, 0), math.inf
    limits.refresh(model, cells(constants, 0), cells(situation, 0))
    for first in range(at.READING, evidence.series_end(model), at.REST - at.READING):
        own = cells(model, first)
        usual = series.record_of(own, LEVEL)
        for statistic in (JUMP, LEVEL, STEP, HELD, PLAIN):
            record = series.record_of(own, statistic)
            width = record[NORMAL + 1] - record[NORMAL]
            if width < 0 or not among(statistic, evidence.watched(model, first)):
                continue
            if statistic in (JUMP, STEP):
                inside = max(record[NORMAL + 1], -record[NORMAL]) + USUAL_MOVE * width
            else:
                level = series.value_of(own, HELD)
                inside = max(record[NORMAL + 1] - level, level - record[NORMAL]) + USUAL_MOVE * records.width(
                    usual
                )
            beyond = limits.limit_of(model, statistic) / WEIGHTS[statistic]
            least = min(least, inside + beyond * (width + series.floor_of(own, statistic)))
    return least, evidence.is_exact(model) and not model[at.OF_REST] * model[at.UNEXPLAINED] > 0
