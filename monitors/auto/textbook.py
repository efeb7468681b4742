"""The forecast behind the exact CUSUMs, and the test of whether a stream has earned them.

a modelled stream's cells | what counts as standing still | the share of fresh readings | the chart's tuning
"""

import math

import numpy as np

from monitors.arrays import Bools, Floats
from monitors.baseline import cleaning, memory, modelled, normal_scores, residuals
from monitors.baseline.base import HORIZON, Flag
from monitors.baseline.modelled import TABLE, Modelled, Pieces, is_held
from monitors.baseline.normal_scores import normal_score
from monitors.baseline.residuals import bridging_residual
from monitors.charts import auto
from monitors.charts.auto import INPUTS, MOST_K, SCORE, STILL
from monitors.jit import Cells, cells, kernel, part

STILLNESS = modelled.CELLS
FRESH = STILLNESS + 1
#: Input i of the chart, but for the score, is in cell TUNING + i.
TUNING = FRESH + 1 - STILL
CELLS = TUNING + INPUTS

#: Real sensors have slow swings that a short baseline cannot reveal, and a small k would take them for
#: faults. So k is at least (SHORT / readings) ** RESOLVING. The figures come from public sensor data.
SHORT, RESOLVING = 500, 1.1
#: Below this a CUSUM is too slow to matter.
LEAST_K = 0.15
#: A step is still if it is no larger than this share of the baseline's steps.
STILL_SHARE = 0.1
#: Runs of still readings in real sensors have long tails, so their evidence is discounted.
STILL_DISCOUNT = 0.5
#: The evidence in an exact repeat, if there is no baseline to say how common they are.
REPEAT_EVIDENCE = 0.2
#: Scores are textbook if neither they nor their sizes cluster more than this many standard errors.
MOST_CLUSTERING = 3.0
#: A level that is followed in case it drifts still counts as one if its meander is within this.
MOST_MEANDER = 1.0
#: The middle 80% of a textbook stream's readings span more than this many sd.
LEAST_BULK = 0.25
#: A standard normal variable is above minus this 9 times in 10.
_NINE_IN_TEN = 1.28


@part
def score(forecast: Cells, value: float, index: int, flags: int) -> float:
    """The normal score of the error in forecasting `value`, or NaN for a held repeat."""
    if is_held(forecast, value):
        return math.nan
    error = bridging_residual(forecast, value, index + int(forecast[modelled.SALT]), flags)
    return normal_score(cells(forecast, TABLE), error)


@part
def tune(forecast: Cells, z: Cells, move: float) -> None:
    """Write the chart's inputs, but for the score, for a reading that has moved so far."""
    z[SCORE], z[auto.K], z[auto.CREDIT] = math.nan, forecast[TUNING + auto.K], forecast[TUNING + auto.CREDIT]
    z[STILL] = forecast[TUNING + STILL] * (abs(move) <= forecast[STILLNESS])


@kernel
def _scores(forecast: Floats, values: Floats) -> Floats:
    found = np.empty(len(values))
    for index in range(len(values)):
        found[index] = score(cells(forecast, 0), values[index], index, 0)
    return found


def keeps_its_level(forecast: Floats, values: Floats) -> bool:
    """Whether the baseline that gave `forecast` had one level, or drifted too little to be sure of."""
    if forecast[residuals.WEIGHT] == 0:
        return True
    shocks = memory.errors(memory.centred(values[None]), forecast[None, residuals.PHI : residuals.LAGS])
    return bool(not int(forecast[residuals.FLAGS]) & Flag.SLOW and memory.meander(shocks)[0] <= MOST_MEANDER)


def is_textbook(forecasts: Floats, lines: Floats) -> Bools:
    """Whether the scores of each baseline, which gave one of `forecasts`, could be independent."""
    ordered = np.sort(lines)
    # A sensor that nearly always rests at one value has too few others to show their law.
    bulk = cleaning.quantile(ordered, 0.9) - cleaning.quantile(ordered, 0.1)
    regular: Bools = bulk > LEAST_BULK * forecasts[:, residuals.SD]
    scores = np.array(list(map(_scores, forecasts.copy(), lines)))
    counts = (~np.isnan(scores)).sum(axis=1)
    regular &= counts >= 2 * residuals.ORDER + 8
    for count in np.unique(counts[regular]).tolist():
        alike = np.flatnonzero(regular & (counts == count))
        known = scores[alike][~np.isnan(scores[alike])].reshape(len(alike), count)
        regular[alike] = _is_unclustered(np.clip(known[:, 2 * residuals.ORDER :], -auto.CLIP, auto.CLIP))
    return regular


def _is_unclustered(scores: Floats) -> Bools:
    clustering = np.maximum(memory.long_run_ratio(scores), memory.long_run_ratio(np.abs(scores)))
    # The ratio is skewed as a chi-square is, so its cube root is nearly normal. A short baseline gets more
    # room still, since its records say little.
    error = memory.ratio_error(scores.shape[1])
    return np.cbrt(clustering) < 1 - (error / 3) ** 2 + (MOST_CLUSTERING + error) * error / 3


def smallest_step(forecast: Floats, h: float, h_jump: float, raised: float) -> float:
    """The step that takes a CUSUM to its limit within the horizon, 9 times in 10 and on either side."""
    k, readings = forecast[TUNING + auto.K], np.arange(1, max(HORIZON * forecast[FRESH], 2))
    response = residuals.step_response(forecast, len(readings))
    luck = _NINE_IN_TEN * np.sqrt(readings)
    ways = (
        (max(h + forecast[TUNING + auto.CREDIT], 1) / (2 * k) * raised + k * readings + luck, auto.CLIP),
        (h_jump / (2 * auto.JUMP_K) * raised + auto.JUMP_K * readings + luck, auto.JUMP_CLIP),
    )
    return float(forecast[residuals.SD] * min(_least_step(forecast, response, *way) for way in ways))


@kernel
def _least_step(forecast: Floats, response: Floats, needed: Floats, clip: float) -> float:
    """By bisection, in sd: the least step whose scores, without noise, add up to what is `needed`."""
    table, low, high = cells(forecast, TABLE), 1e-2, 1e6
    usual = table[normal_scores.KNOTS // 2]
    for _ in range(12):
        step, caught = math.sqrt(low * high), 0
        for sign in (1, -1):
            total = 0.0
            for i in range(len(response)):
                moved = normal_score(table, usual + sign * step * response[i]) - normal_score(table, usual)
                total += min(sign * moved, clip)
                if total >= needed[i]:
                    caught += 1
                    break
        low, high = (low, step) if caught == 2 else (step, high)
    return high if high < 1e6 else math.inf


class Tuned(Modelled):
    """Fits every piece of the forecast, tuned to catch a lasting `shift` in sd of the readings."""

    cells = CELLS

    def __init__(self, readings: int, pieces: Pieces, shift: float, confidence: float) -> None:
        super().__init__(readings, pieces, confidence)
        self.shift = shift

    def _aim(self, models: Floats) -> None:
        # After its first few readings, a step of one sd moves the residuals by this much.
        gain = (1 - models[:, residuals.PHI : residuals.LAGS].sum(axis=1)) / models[:, residuals.UNIT]
        least = max((SHORT / self.learn) ** RESOLVING, min(LEAST_K, self.shift / 2))
        # A followed level soon absorbs a shift, so only its first readings count, at their full size.
        wanders = models[:, residuals.WEIGHT] > 0
        k = np.where(wanders, max(self.shift, 1) / 2, np.maximum(self.shift * np.minimum(gain, 1) / 2, least))
        set_reference(models, k)

    def _fitted_from(self, models: Floats) -> Floats:
        return np.rint(models[:, FRESH] * self.learn)

    def _tuning_error(self, models: Floats) -> Floats:
        """The errors of the baseline's variance and of its mean, as they act on a CUSUM's exponent."""
        return (2 + 1 / models[:, TUNING + auto.K] ** 2) / self._fitted_from(models)

    def _tune(self, models: Floats, readings: Floats, count: int) -> None:
        models[:, FRESH] = count / self.learn
        self._aim(models)
        steps = np.abs(np.diff(readings, axis=1))
        models[:, STILLNESS] = cleaning.quantile(np.sort(steps, axis=1), STILL_SHARE)
        still = steps <= models[:, STILLNESS, None]
        # If runs end at a steady rate, the longest of R is about log(R) over that rate.
        runs = (still[:, 1:] & ~still[:, :-1]).sum(axis=1)
        models[:, TUNING + STILL] = STILL_DISCOUNT * np.log(runs + 1) / (cleaning.longest_run(still) + 1)


def given(mean: float, sd: float, shift: float) -> Floats:
    """The forecast of independent normal readings of a known mean and sd."""
    forecast = np.zeros((1, CELLS))
    forecast[:, [residuals.MEAN, residuals.SD]] = mean, sd
    forecast[:, [residuals.SPREAD, residuals.UNIT, residuals.GAP_UNIT]] = 1
    forecast[:, TABLE : modelled.SALT] = normal_scores.NORMAL
    forecast[:, [TUNING + STILL, FRESH]] = REPEAT_EVIDENCE, 1
    set_reference(forecast, np.array([shift / 2]))
    return forecast.ravel()


def set_reference(forecasts: Floats, k: Floats) -> None:
    """Give the mean's CUSUMs this reference value, as far as they take it."""
    forecasts[:, TUNING + auto.K] = k = np.minimum(k, MOST_K)
    forecasts[:, TUNING + auto.CREDIT] = auto.credit(k, forecasts[:, FRESH])
