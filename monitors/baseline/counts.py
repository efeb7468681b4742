"""The baseline of a stream of counts: its rate, how far off that may be, and how much the counts vary.

A count's *size* is its lot size or exposure. The *dispersion* is the counts' variance over that of their
Poisson or binomial law. It is judged reading by reading, and also over batches, where a drifting rate shows.
"""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import special

from monitors.arrays import Floats
from monitors.baseline.base import NOT_A_COUNT, PASSED_OVER, Baseline, Flag
from monitors.findings import note
from monitors.jit import Cells, Routine, cells, kernel
from monitors.runlength.counts import tilt

#: Readings in a batch.
BATCH = 16
#: Extra variation is allowed for if chance would give as much this seldom, and is reported if this seldom.
#: That of batches must be as sure as a report.
SUSPECTED, NOTICED = 0.25, 0.01
#: Readings from which the usual size is learned, if the rate is given.
SIZE_READINGS = 10
#: The recent size follows each reading by this share.
FOLLOW = 0.05
#: Above this a float no longer holds every whole number.
LARGEST_COUNT = 1e15
#: A chart tuned to a larger shift would false-alarm more often on smaller lots.
LARGEST_SHIFT = 2.0

# The constants. A fixed size of 0 means that each reading brings its own.
BOUNDED, FIXED_SIZE = range(2)
# The scratch: sums of readings, the same sums of batches, and the batch that is filling.
ITEMS, COUNTS, SIZES, SQUARES, SUMS = range(5)
FILLING, FRACTIONS, SCRATCH = 2 * SUMS, 3 * SUMS, 3 * SUMS + 1
# The model. The mean, the sd and the charted value are for each unit of size, if sizes come with readings.
MEAN, SD, FLAGS, CHARTED, RATE, HIGH, LOW, DISPERSION, LONG_RUN, USUAL_SIZE, MODEL = range(11)
# What a chart is sent.
COUNT, SIZE, HIGH_RATE, LOW_RATE, VARIES, INPUTS = range(6)
# What `TunedCounts` adds to the model: the recent size, and for each side its tilt for one unit of size.
RECENT_SIZE, TILTS = MODEL, MODEL + 1
SLOPE, OFFSET, DRIFT, OVERSHOOT, TILT = range(5)
# What it sends for each side.
EVIDENCE, FALLS_BY, OVERSHOOTS_BY, SIDE_INPUTS = range(4)

_NOT_COUNTS = int(Flag.NOT_COUNTS)


@kernel
def _size_of(constants: Cells, x: Cells) -> float:
    """The reading's size, or 0 if it cannot be a count out of that."""
    size = constants[FIXED_SIZE] or x[1]
    fits = 0 <= x[0] <= LARGEST_COUNT and 1e-100 < size < 1e100 and not (constants[BOUNDED] and x[0] > size)
    return size if fits else 0.0


@kernel
def _add(sums: Cells, count: float, size: float) -> None:
    sums[ITEMS] += 1
    sums[COUNTS] += count
    sums[SIZES] += size
    sums[SQUARES] += count * count / size


@Routine
def _gather(constants: Cells, scratch: Cells, x: Cells, seen: int, time: float, flags: int) -> None:
    size = _size_of(constants, x)
    if size:
        scratch[FRACTIONS] += x[0] != math.floor(x[0])
        batch = cells(scratch, FILLING)
        _add(scratch, x[0], size)
        _add(batch, x[0], size)
        if batch[ITEMS] == BATCH:
            _add(cells(scratch, SUMS), batch[COUNTS], batch[SIZES])
            for i in range(SUMS):
                batch[i] = 0.0


@kernel
def _take(constants: Cells, model: Cells, x: Cells) -> int:
    """The result of `prepare` for a reading. An empty lot is skipped, but is no fault."""
    unit = 1.0 if constants[FIXED_SIZE] else x[1]
    model[CHARTED] = x[0] / unit if unit > 1e-100 else model[MEAN]
    if model[USUAL_SIZE] and _size_of(constants, x):
        return 1
    if x[0] == 0 and unit == 0:
        return PASSED_OVER
    model[FLAGS] = int(model[FLAGS]) | _NOT_COUNTS
    return NOT_A_COUNT


@kernel
def dispersion_at(dispersion: float, size: float, usual_size: float) -> float:
    """Events that come in clusters give the same dispersion at any size, and a rate that varies from lot to
    lot gives one that grows with it. This is the larger of the two."""
    return 1 + (dispersion - 1) * max(size / usual_size, 1.0)


@Routine
def _send_count(
    constants: Cells, model: Cells, x: Cells, z: Cells, index: int, time: float, flags: int
) -> int:
    result, size = _take(constants, model, x), _size_of(constants, x)
    if result < 0:
        return result
    z[COUNT], z[SIZE], z[HIGH_RATE], z[LOW_RATE] = x[0], size, model[HIGH], model[LOW]
    z[VARIES] = dispersion_at(model[DISPERSION], size, model[USUAL_SIZE])
    return 1


@Routine
def _send_evidence(
    constants: Cells, model: Cells, x: Cells, z: Cells, index: int, time: float, flags: int
) -> int:
    result, size = _take(constants, model, x), _size_of(constants, x)
    if result < 0:
        return result
    usual = model[USUAL_SIZE]
    model[RECENT_SIZE] += FOLLOW * (size - model[RECENT_SIZE])
    weight = model[LONG_RUN] / dispersion_at(model[LONG_RUN], size, usual)
    for side in range(2):
        own, sent = cells(model, TILTS + side * TILT), cells(z, side * SIDE_INPUTS)
        sent[EVIDENCE] = weight * (own[SLOPE] * x[0] - own[OFFSET] * size)
        # Larger lots give more chances of a false alarm in as many readings, so the limit follows them up.
        sent[FALLS_BY], sent[OVERSHOOTS_BY] = own[DRIFT] * max(model[RECENT_SIZE], usual), own[OVERSHOOT]
    return 1


@dataclass(frozen=True)
class Counting:
    """What is known of a monitor's counts before any is seen."""

    #: Whether a count is of units in a lot, and so cannot exceed its size.
    bounded: bool
    #: None if each reading brings its own as a side value.
    size: float | None
    #: None if it is to be learned.
    rate: float | None = None
    #: The share of baselines whose true rate is inside the rates that are charted; None for no allowance.
    confidence: float | None = None
    #: False for the textbook's limits, which take counts to follow their law.
    allows_for_dispersion: bool = True


class CountRate(Baseline):
    """Sends each count with its size, its highest and lowest likely rate, and its dispersion."""

    cells = MODEL
    scratch = SCRATCH
    gather = _gather
    prepare = _send_count
    charted_at = CHARTED

    def __init__(self, counting: Counting, readings: int) -> None:
        self.counting = counting
        self.side_values = int(counting.size is None)
        self.learn = readings if counting.rate is None else 0
        self.constants = (counting.bounded, counting.size or 0.0)

    @property
    def inputs(self) -> int:
        return INPUTS

    def fit(self, scratch: Floats) -> Floats:
        known, models = self.counting, np.zeros((len(scratch), self.cells))
        items, sizes = scratch[:, ITEMS], scratch[:, SIZES]
        usual = np.full(
            len(items), known.size or (sizes / np.maximum(items, 1) if self.learn else 1.0), float
        )
        flags = Flag.NOT_COUNTS * (items < 0.9 * self.learn) | Flag.FRACTIONS * (scratch[:, FRACTIONS] > 0)
        models[:, [DISPERSION, LONG_RUN]] = 1.0
        if known.rate is None:
            usual = usual * (items > 0)
            flags |= self._learn_rates(scratch, models)
        else:
            models[:, [RATE, HIGH, LOW]] = known.rate
        rate, unit = models[:, RATE], known.size or 1.0
        variance = models[:, DISPERSION] * rate * (1 - rate * known.bounded) / np.where(usual, usual, 1.0)
        models[:, MEAN] = models[:, CHARTED] = rate * unit
        models[:, SD], models[:, FLAGS], models[:, USUAL_SIZE] = np.sqrt(variance) * unit, flags, usual
        return models

    def describe(self, model: Floats) -> dict[str, Any]:
        found, known = super().describe(model), self.counting
        if known.rate is None and known.confidence and known.allows_for_dispersion and model[USUAL_SIZE]:
            unit = known.size or 1.0
            found["findings"].append(note("rate_range", low=model[LOW] * unit, high=model[HIGH] * unit))
        return found | {"rate": float(model[RATE]), "dispersion": float(model[DISPERSION])}

    def phrase(self, model: Floats, side: str, was: float, now: float) -> str | None:
        way = "up" if now >= was else "down"
        if self.counting.bounded and self.side_values:
            return f"is {way} to {100 * now:.3g}% of the lot (usually {100 * was:.3g}%)"
        digits = max(3, math.ceil(math.log10(max(now, was, 1.0))))
        each = "unit" if self.side_values else "reading"
        return f"is {way} to {now:.{digits}g} a {each} (usually {was:.{digits}g})"

    def _learn_rates(self, scratch: Floats, models: Floats) -> Any:
        """Fill in the rates and dispersions, and return the flags that they call for."""
        known, confidence = self.counting, self.counting.confidence
        counts, sizes = scratch[:, COUNTS], np.maximum(scratch[:, SIZES], 1e-100)
        single, chance = self._dispersion(scratch[:, :SUMS])
        batched, batch_chance = self._dispersion(scratch[:, SUMS:FILLING], single)
        noticed, drifts = chance < NOTICED, batch_chance < NOTICED
        models[:, RATE] = models[:, HIGH] = models[:, LOW] = counts / sizes
        if not known.allows_for_dispersion:
            return Flag.OVERDISPERSED * (noticed | drifts) | Flag.FLAT * (counts == 0)
        models[:, DISPERSION], models[:, LONG_RUN] = single, np.where(drifts, batched, single)
        # Counts that vary more tell less, as if there had been fewer (Wedderburn 1974).
        events, trials = counts / models[:, LONG_RUN], sizes / models[:, LONG_RUN]

        def upper(events: Floats, others: Floats) -> Floats:
            if confidence is None:
                return np.asarray(
                    np.minimum(np.where(events, events, 0.5) / trials, 1 if known.bounded else 1e300)
                )
            if not known.bounded:
                return np.asarray(special.gammaincinv(events + 1, confidence) / trials)
            return np.where(others > 0, special.betaincinv(events + 1, others, confidence), 1.0)

        models[:, HIGH] = upper(events, trials - events)
        if known.bounded:
            models[:, LOW] = 1 - upper(trials - events, events)
        elif confidence:
            models[:, LOW] = np.where(events, special.gammaincinv(events, 1 - confidence), 0.0) / trials
        return Flag.DISPERSED * (noticed | drifts)

    def _dispersion(self, sums: Floats, usual: Floats | float = 1.0) -> tuple[Floats, Floats]:
        """Pearson's dispersion, at its upper bound if it seems above `usual`, and the chance of as much."""
        counts, sizes, df = (
            sums[:, COUNTS],
            np.maximum(sums[:, SIZES], 1e-100),
            np.maximum(sums[:, ITEMS] - 1, 1),
        )
        rate = counts / sizes
        variance = np.maximum(rate * (1 - rate * self.counting.bounded), 1e-200)
        found = np.maximum((sums[:, SQUARES] - counts * rate) / variance / df, 1.0)
        found = np.where((variance > 1e-200) & (sums[:, ITEMS] > 1), found, 1.0)
        # With few events the test rests on how many pairs of them fell together, which is a Poisson count.
        events, excess = variance * sizes, np.maximum(found / usual - 1, 0.0)
        pairs = np.maximum(events**2 / (2 * df), 1e-200)
        chance = np.maximum(
            special.chdtrc(df, df * (1 + excess)), special.gammainc(pairs + excess * events / 2, pairs)
        )
        steady_df = df / (
            1 + 1.5 * np.minimum((found - 1) * df / events, df / 4)
        )  # clusters add to its error
        bound = steady_df / special.chdtri(steady_df, self.counting.confidence or 0.5)
        return found * np.where(chance < SUSPECTED, bound, 1.0), chance


class TunedCounts(CountRate):
    """Sends for each side the log likelihood ratio of a `shift` from that stream's own rate."""

    cells = TILTS + 2 * TILT
    prepare = _send_evidence

    def __init__(self, counting: Counting, readings: int, shift: float) -> None:
        super().__init__(counting, readings)
        self.learn = self.learn or SIZE_READINGS * self.side_values
        self._shift = min(shift, LARGEST_SHIFT)

    @property
    def inputs(self) -> int:
        return 2 * SIDE_INPUTS

    def fit(self, scratch: Floats) -> Floats:
        models = super().fit(scratch)
        models[:, RECENT_SIZE] = np.where(models[:, USUAL_SIZE], models[:, USUAL_SIZE], 1.0)
        self.retune(models, self)
        return models

    def retune(self, models: Floats, was: Self) -> None:
        size, bounded = np.where(models[:, USUAL_SIZE], models[:, USUAL_SIZE], 1.0), self.counting.bounded
        for side, rate in enumerate((models[:, HIGH], models[:, LOW])):
            found = tilt(rate, size, models[:, LONG_RUN], self._shift, bounded, upward=side == 0)
            can_move = (rate > 0) if side else (rate < 1) | (not bounded)
            own = np.column_stack([found.slope, found.offset / size, found.drift / size, found.overshoot])
            models[:, TILTS + side * TILT :][:, :TILT] = np.where(can_move[:, None], own, 0.0)
