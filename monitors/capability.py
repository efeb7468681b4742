"""Process capability: how well the readings' spread fits inside the specification.

Cp and Cpk use the spread within subgroups, or between neighbours, which is the best that the process can do.
Pp and Ppk use the spread of all the readings, which is what it did. Intervals are the chi-square one for Cp
and Pp, and Bissell's (1990) for Cpk and Ppk, each with the degrees of freedom that its estimate is worth.

For readings that are not normal, the points three sd either side of the mean give way to the 0.135% and
99.865% points of their own law, and the mean to its median. The intervals are then a jackknife's.
"""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from monitors.arrays import Floats
from monitors.baseline.estimators import estimate
from monitors.charts.base import Goal
from monitors.charts.classic.paired import Individuals, Paired, XbarR, XbarS
from monitors.charts.panels import Panel
from monitors.charts.scores import check_subgroup, require
from monitors.errors import ChartError
from monitors.runlength.chain.ranges import d3
from monitors.runlength.unbiasing import c4, d2

if TYPE_CHECKING:
    from monitors.laws import Law, Percentiles

FEWEST, FEW = 8, 50
#: Larger subgroups are measured by their sd, since the range wastes too much of them.
LARGEST_FOR_RANGE = 10
#: The chance that one test warns of a process that is stable and normal.
LEVEL = 0.01
#: Departures smaller than these change no figure much, however sure a long record makes them.
SLIGHT_SKEW, SLIGHT_KURTOSIS, SLIGHT_DRIFT = 0.2, 0.4, 1.05
#: The variance of the mean moving range of n readings, over its squared mean, is this over n - 1.
MOVING_RANGE_VARIANCE = 0.8264
LARGEST_VALUE = 1e100
_JACKKNIFE_GROUPS = 20
#: The shares of a normal process below its mean, and below three sd either side of it.
_THREE_SD = np.array([0.00135, 0.5, 0.99865])


@dataclass(frozen=True)
class CapabilityIndex:
    """An index and its confidence interval."""

    value: float
    low: float
    high: float


@dataclass(frozen=True)
class OutOfSpecification:
    """Shares of all parts, from 0 to 1."""

    below: float
    above: float
    total: float


@dataclass(frozen=True)
class Capability:
    """What `capability` found. `cp` and `pp` need both limits, and are None with one."""

    readings: int
    n: int
    lsl: float | None
    usl: float | None
    confidence: float
    mean: float
    sd_within: float
    sd_overall: float
    cp: CapabilityIndex | None
    cpk: CapabilityIndex
    pp: CapabilityIndex | None
    ppk: CapabilityIndex
    #: For a process of the law `law` with each spread, and as counted in the readings.
    expected_within: OutOfSpecification
    expected_overall: OutOfSpecification
    observed: OutOfSpecification
    stable: bool
    normal: bool
    warnings: tuple[str, ...]
    #: What the indices and the expected shares go by: `normal`, a fitted law's name, or `percentiles`.
    law: str = "normal"


def capability(
    readings: ArrayLike,
    *,
    lsl: float | None = None,
    usl: float | None = None,
    n: int = 1,
    confidence: float = 0.95,
) -> Capability:
    """The capability of a process from its `readings` in order, against a lower limit, an upper one or both.

    Each `n` readings in turn are a subgroup, or else each row of a table is. NaN or masked is missing.

    >>> found = capability([9.8, 10.1, 10.0, 10.3, 9.9, 10.0, 10.2, 9.7], lsl=9, usl=11)
    >>> round(found.pp.value, 2), round(found.pp.low, 2), round(found.pp.high, 2)
    (1.67, 0.82, 2.52)
    """
    check_request(lsl, usl, n, confidence)
    given, n = _numbers(readings, n)
    values, groups = given[~np.isnan(given)], subgroups(given, n)
    if len(values) < FEWEST or (n > 1 and len(groups) < 2):
        wanted = f"{FEWEST} readings" + (f" and 2 whole subgroups of {n}" if n > 1 else "")
        raise ChartError(f"capability needs at least {wanted}, and there are {len(values)} readings")
    mean, overall = float(values.mean()), float(values.std(ddof=1))
    within, df = _within(groups)
    if not (within > 0 and np.ptp(values) > 0):
        where = "within any subgroup" if np.ptp(values) else "at all"
        raise ChartError(
            f"the readings do not vary {where}, so the gauge is too coarse to measure capability"
        )
    low, high = -math.inf if lsl is None else lsl, math.inf if usl is None else usl
    count, room, tail = len(values), min(mean - low, high - mean), (1 - confidence) / 2

    def indices(sd: float, df: float) -> tuple[CapabilityIndex | None, CapabilityIndex]:
        whole, nearer = (high - low) / (6 * sd), room / (3 * sd)
        ends = whole * np.sqrt(special.chdtri(df, [1 - tail, tail]) / df)
        reach = -float(special.ndtri(tail)) * math.hypot(
            1 / (3 * math.sqrt(count)), nearer / math.sqrt(2 * df)
        )
        both = CapabilityIndex(whole, *ends.tolist()) if math.isfinite(whole) else None
        return both, CapabilityIndex(nearer, nearer - reach, nearer + reach)

    def expected(sd: float) -> OutOfSpecification:
        return _shares(special.ndtr((low - mean) / sd), special.ndtr((mean - high) / sd))

    unstable, not_normal = _instability(groups, within), _shape(values)
    cautions = _cautions(values, given.size, groups.size, within, room)
    # A reading that was stored in single precision is on a limit if it is the nearest such number to it.
    with np.errstate(over="ignore"):
        is_single = bool((values.astype(np.float32) == values).all())
        least, most = np.array([low, high], np.float32 if is_single else np.float64).tolist()
    found = Capability(
        count,
        n,
        lsl,
        usl,
        confidence,
        mean,
        within,
        overall,
        *indices(within, df),
        *indices(overall, count - 1),
        expected(within),
        expected(overall),
        _shares(np.count_nonzero(values < least) / count, np.count_nonzero(values > most) / count),
        stable=not unstable,
        normal=not not_normal,
        warnings=(*unstable, *(f"{each}, so the figures may be far off" for each in not_normal), *cautions),
    )
    if not_normal:
        from monitors.laws import law_of  # scipy.stats is slow to import

        if (law := law_of(values)) and np.all(np.diff(law.quantiles(_THREE_SD)) > 0):
            return _by_law(found, law, values, groups, (least, most), [*not_normal, *cautions])
    return found


def _by_law(
    found: Capability,
    law: "Law | Percentiles",
    values: Floats,
    groups: Floats,
    limits: tuple[float, float],
    warnings: list[str],
) -> Capability:
    """`found` with the indices and shares of another law. The first of `warnings` says why."""
    low, high = limits

    def indices(law: "Law | Percentiles") -> list[float]:
        first, middle, last = law.quantiles(_THREE_SD)
        with np.errstate(divide="ignore", invalid="ignore"):
            return [
                (high - low) / (last - first),
                min((middle - low) / (middle - first), (high - middle) / (last - middle)),
            ]

    count = min(_JACKKNIFE_GROUPS, len(values))
    parts = np.array([indices(law.fitted(np.delete(values, np.s_[at::count]))) for at in range(count)])
    errors = np.where(np.isfinite(parts), parts, 0).std(axis=0) * math.sqrt(count - 1)
    whole, nearer = (
        np.array([0, -1, 1]) * special.stdtrit(count - 1, (1 + found.confidence) / 2) * error + value
        for value, error in zip(indices(law), errors, strict=True)
    )
    # A long tail is no instability, so stability and the short-term spread go by the readings' normal scores.
    ratio, unstable = found.sd_within / found.sd_overall, found.warnings[: not found.stable]
    if law.name != "percentiles":
        scores = special.ndtri(np.clip(law.below(groups), 1e-12, 1 - 1e-12))
        within = _within(scores)[0]
        ratio = within / float(scores.std(ddof=1))
        unstable = unstable if law.name == "Student's t" else tuple(_instability(scores, within))
    tails = np.array([law.below(low), law.above(high)])
    basis = "their own percentiles" if law.name == "percentiles" else f"a fitted {law.name} law"
    return replace(
        found,
        cp=found.cp and CapabilityIndex(*(whole / ratio).tolist()),
        cpk=CapabilityIndex(*(nearer / ratio).tolist()),
        pp=found.pp and CapabilityIndex(*whole.tolist()),
        ppk=CapabilityIndex(*nearer.tolist()),
        expected_within=_shares(*special.ndtr(special.ndtri(tails) / ratio)),
        expected_overall=_shares(*tails),
        stable=not unstable,
        warnings=(*unstable, f"{warnings[0]}, so the figures are those of {basis}", *warnings[1:]),
        law=law.name,
    )


def check_request(lsl: float | None, usl: float | None, n: int, confidence: float) -> None:
    """Refuse what no readings could make right."""
    if lsl is None and usl is None:
        raise ChartError("capability needs a specification: give lsl, usl or both")
    for name, limit in (("lsl", lsl), ("usl", usl)):
        holds = limit is None or (isinstance(limit, int | float | np.number) and abs(limit) <= LARGEST_VALUE)
        require(bool(holds), name, "a finite number", limit)
    if lsl is not None and usl is not None:
        require(lsl < usl, "lsl", f"below usl ({usl:g})", lsl)
    require(isinstance(n, int | np.integer), "n", "a whole number", n)
    check_subgroup(n)
    require(0.5 <= confidence < 1, "confidence", "at least 0.5 and below 1", confidence)


def subgroups(readings: Floats, n: int) -> Floats:
    """A row for each subgroup that has all its readings."""
    groups = readings[: len(readings) // n * n].reshape(-1, n)
    return groups[~np.isnan(groups).any(axis=1)]


def stability_panels(groups: Floats, sd: float, *, three_sigma: bool = False) -> tuple[Panel, ...]:
    """A record's pair of charts. Their limits are `three_sigma`, or a stable one crosses them once in 100."""
    n = groups.shape[1]
    pair: type[Paired] = Individuals if n == 1 else XbarR if n <= LARGEST_FOR_RANGE else XbarS
    chart = pair(n=n) if three_sigma else pair.design(Goal(len(groups) / LEVEL), n=n)
    return chart.panels(groups, np.array([groups.mean(), sd]))


def _numbers(readings: ArrayLike, n: int) -> tuple[Floats, int]:
    try:
        given: Floats = np.ma.asarray(readings, float).filled(np.nan)
    except (TypeError, ValueError) as error:
        raise ChartError(f"the readings must be numbers: {error}") from None
    if given.ndim == 2 and given.shape[1] > 1:
        require(n in (1, given.shape[1]), "n", f"the table's {given.shape[1]} columns", n)
        n = given.shape[1]
    require(given.ndim in (1, 2), "the readings", "a list, or a table with a subgroup a row", given.shape)
    given = given.ravel()
    if len(wild := np.flatnonzero(np.abs(given) > LARGEST_VALUE)):
        raise ChartError(f"reading {wild[0]} is {given[wild[0]]}, which is no measurement")
    return given, int(n)


def _within(groups: Floats) -> tuple[float, float]:
    """The short-term sd, and the degrees of freedom of a sample sd that would be as precise."""
    count, n = groups.shape
    sd = float(estimate(groups.ravel(), n, "range" if n <= LARGEST_FOR_RANGE else "sbar")[1])
    if n == 1:
        return sd, (count - 1) / (2 * MOVING_RANGE_VARIANCE)
    variance = (d3(n) / d2(n)) ** 2 if n <= LARGEST_FOR_RANGE else c4(n - 1) ** -2 - 1
    return sd, count / (2 * variance)


def _shares(below: float, above: float) -> OutOfSpecification:
    return OutOfSpecification(float(below), float(above), float(below + above))


def _instability(groups: Floats, within: float) -> list[str]:
    count, n = groups.shape
    found, outside = [], np.zeros(count, bool)
    for each in stability_panels(groups, within):
        outside |= (each.values < each.low) | (each.values > each.high)
    if len(places := np.flatnonzero(outside) + 1):
        listed = ", ".join(map(str, places[:5])) + (f" and {len(places) - 5:,} more" * (len(places) > 5))
        what = ("subgroup" if n > 1 else "reading") + ("s" * (len(places) > 1))
        found.append(f"the control limits are crossed at {what} {listed}, counting from 1")
    if n > 1:  # the analysis of variance
        ratio = n * float(groups.mean(axis=1).var(ddof=1)) / float(groups.var(axis=1, ddof=1).mean())
        chance = special.fdtrc(count - 1, count * (n - 1), ratio)
    else:  # von Neumann's (1941) ratio
        alike = 1 - float(np.mean(np.diff(groups[:, 0]) ** 2)) / (2 * float(groups.var(ddof=1)))
        chance = special.ndtr(-alike * math.sqrt((count**2 - 1) / (count - 2)))
    if chance < LEVEL and (wider := float(groups.std(ddof=1)) / within) > SLIGHT_DRIFT:
        found.append(f"its level moves, which makes the overall sd {wider:.3g} times the short-term one")
    return [f"the process is not stable: {'; '.join(found)}. The figures do not predict it"] * bool(found)


def _shape(values: Floats) -> list[str]:
    """D'Agostino's test, which rounding does not upset. It needs 20 readings, so fewer take Shapiro's."""
    from scipy import stats

    scores = (values - values.mean()) / values.std()
    skew, kurtosis = float(np.mean(scores**3)), float(np.mean(scores**4)) - 3
    chance = stats.normaltest(scores).pvalue if len(scores) >= 20 else stats.shapiro(scores).pvalue
    if chance >= LEVEL or (abs(skew) < SLIGHT_SKEW and abs(kurtosis) < SLIGHT_KURTOSIS):
        return []
    return [f"the readings are not normal (skewness {skew:.2g}, excess kurtosis {kurtosis:.2g})"]


def _cautions(values: Floats, given: int, grouped: int, within: float, room: float) -> list[str]:
    count, step = len(values), float(np.diff(np.unique(values)).min())
    cautions = {
        "the mean is outside the specification": room < 0,
        f"{count} readings are few, so go by the intervals": count < FEW,
        f"the gauge's steps of {step:.3g} are larger than the sd, so the sd is uncertain": step > within,
        f"{given - count:,} of the readings are missing": given > count,
        f"the short-term sd leaves out {count - grouped:,} readings of subgroups that are not whole": count
        > grouped,
    }
    return [words for words, applies in cautions.items() if applies]
