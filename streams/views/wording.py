"""The one place where a finding becomes a sentence.

Each code has a format string, or a function, that takes the finding's figures by name.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from monitors.baseline.kinds.codes import spelled
from monitors.detector.durations import spell
from monitors.findings import Finding

Wording = str | Callable[..., str]


def say(finding: Finding) -> str:
    """The finding as one or two whole sentences."""
    wording = SENTENCES[finding.code]
    return (wording.format if isinstance(wording, str) else wording)(**finding.figures)


def sentences(findings: Iterable[Finding]) -> list[str]:
    return [say(finding) for finding in findings]


def listed(items: Iterable[str], last: str = "and") -> str:
    """As in "a, b and c"."""
    *before, final = items
    return f"{', '.join(before)} {last} {final}" if before else final


def _numbers(values: Iterable[float]) -> str:
    return listed(f"{value:.4g}" for value in values)


def _forecast(order: int) -> str:
    before = "the one before" if order == 1 else f"the {order} before it"
    return f"Each reading depends on {before}, so the chart watches the error of a forecast."


def _state(states: Sequence[str | float], more: bool) -> str:
    names = [repr(state) if isinstance(state, str) else f"{state:g}" for state in states]
    return (
        f"It is a state ({listed(names + ['others'] * more)}). It alarms at a new state, at a stay that "
        "is too long, or when the time spent in each state changes."
    )


def _counter(seconds: float) -> str:
    per = {0: "reading", 1: "second", 60: "minute", 3600: "hour", 86400: "day"}[round(seconds)]
    return f"It is a counter, so the chart watches how much it gains each {per}."


def _cycle(swing: float, period: str, zone: str) -> str:
    return f"It follows a cycle of {swing:.3g} from trough to peak each {period} ({zone}), which is expected."


_SHAPES = {
    "line": "{!r}",
    "square": "the square of {!r}",
    "cube": "the cube of {!r}",
    "bend": "the upper range of {!r}",
    "step": "whether {!r} is running",
}
_HOLDS = {
    "unheard": ("its driver {!r} has never been heard", "a driver had not been heard"),
    "old": ("its driver {!r} has no recent value", "a driver had no recent value"),
    "outside": ("its driver {!r} is outside the range seen so far", "a driver was outside its known range"),
    "faulty": ("its driver {!r} looks faulty", "a driver looked faulty"),
    "settling": ("the model is catching up after a gap", "the model was catching up after a gap"),
}


def _explained(terms: Sequence[dict[str, Any]], more: int, sd: float) -> str:
    told = []
    for term in terms:
        timing = ", ".join(f"{key} {spell(term[key])}" for key in ("delay", "lag") if term[key] is not None)
        told.append(_SHAPES[term["shape"]].format(term["driver"]) + (f" ({timing})" if timing else ""))
    return f"It is explained by {listed(told + [f'{more} more'] * bool(more))}, to within {sd:.2g}."


#: What a baseline showed. The codes without figures are the names of `monitors.baseline.base.Flag`.
_OF_BASELINES: dict[str, Wording] = {
    "flat": "It never moved during its baseline, so any move is an alarm.",
    "outliers": "Its baseline had outliers, which were left out.",
    "step": "It moved while its baseline was learned, so a real change may have been learned as normal. "
    "Relearn it when the process is steady.",
    "memory": "Each reading depends on those before it, so expect more false alarms than promised. "
    'Use chart = "auto", which allows for that.',
    "coarse": 'Its values are coarse or repeat, which its limits do not allow for. Use chart = "auto", '
    "which does.",
    "singular": "Some of its fields follow exactly from others, so any break in that relation is an alarm.",
    "holds": "The sensor holds each value for several readings, so the repeats are skipped.",
    "wanders": "Its level wanders, so a slow drift raises no alarm. Set low and high to catch one.",
    "drifts": "It drifted during its baseline.",
    "slow": "It swings too slowly for its baseline to show what level is normal.",
    "spiky": "Its baseline had so many spikes that more of the same size raise no alarm.",
    "no_cycle": "Its baseline covers less than two cycles, so no cycle was learned.",
    "of_rest": "The chart watches how far it is from its expected value.",
    "dispersed": "The counts vary more than chance alone would make them, and the limits allow for that.",
    "overdispersed": "The counts vary more than sigma limits assume, so expect more false alarms. "
    "Limits that come from a budget allow for that.",
    "not_counts": "Some readings are left out. They are negative, exceed their lot or have no lot size.",
    "fractions": "Some counts are not whole numbers. Send the count itself, not a share or a rate.",
    "steady": "Its baseline was steady, so that level is taken as normal.",
    "level_fixed": "The level of its baseline is taken as normal, as the config asks.",
    "forecast": _forecast,
    "rounded": "Its values come in steps of {step:.3g}, which the chart allows for.",
    "rate_range": "The limits allow for a true rate between {low:.4g} and {high:.4g}.",
    "raised": "Its limits are {factor:.3g} times as wide as designed, to keep within the budget.",
    "smallest_step": "It catches a lasting step of about {step:.2g} or more.",
    "alarm_lasts": "A move beyond its usual swings stays in alarm until it ends.",
    "alarm_accepted": "A move beyond its usual swings is in alarm for up to about {readings} readings, and "
    "is then taken as the new level.",
    "rest_too": "The chart also watches how far it is from its expected value.",
    "irregular": "Its baseline was too irregular for exact limits, so they are learned from its past peaks.",
    "became_irregular": "It has not stayed regular enough for exact limits, so they are learned from its "
    "past peaks.",
}

#: What kind of tag a stream is.
_OF_KINDS: dict[str, Wording] = {
    "state": _state,
    "setpoint": "It is a setpoint, so only a value outside {low:.4g} to {high:.4g} is an alarm.",
    "counter": _counter,
    "angle": "It is an angle, which wraps round at {period:.4g}.",
    "levels": lambda levels: (
        f"It has {len(levels)} levels ({_numbers(levels)}), and is watched within whichever it is at."
    ),
    "cycle": _cycle,
    "unseen_days": lambda days: f"Its baseline had no {listed(days, 'or')}, so a quiet one raises no alarm.",
    "rough_cycle": 'It repeats each day, but not exactly. Set baseline.cycle = "day" or "week" to allow for '
    "the pattern.",
    "rests": lambda values: (
        f"It rests at {_numbers(values)}, the end of its range, so it is not stuck there."
    ),
    "came_late": "Readings that came after newer ones were left out.",
    "on_change": "It reports on change, so it was learned from fewer readings than usual.",
    "no_value_code": lambda value: (
        f"{spelled(value)} looks like a no-value code, and is left out. "
        f"Set no_value = [{spelled(value)}] to confirm that."
    ),
    "possible_code": lambda value: (
        f"{spelled(value)} may be a no-value code. If it is, set no_value = [{spelled(value)}]."
    ),
}

#: Where a stream's expected value comes from.
_OF_DRIVERS: dict[str, Wording] = {
    "explained": _explained,
    "unexplainable": "It only counts upwards, which drivers cannot explain, so it is watched alone.",
    "no_expected_value": lambda why, driver: (
        f"It has no expected value just now, since {_HOLDS[why][0].format(driver)}."
    ),
    "had_no_expected_value": lambda readings, whys: (
        f"It had no expected value for {readings:,} of its readings, since "
        f"{listed((_HOLDS[why][1] for why in whys), 'or')}."
    ),
}

#: How far a monitor's budget can be trusted.
_OF_PROMISES: dict[str, Wording] = {
    "calibrated": "{streams:,} streams start from {path} ({digest}), and any others learn as they come.",
    "no_allowance": "The limits take the learned baseline as exact, since {why}.",
    "baseline_as_exact": "The limits take the learned baseline as exact, so a short one adds false alarms.",
    "mean_as_exact": "The budget holds on average over learned covariances, and takes the mean as exact.",
    "coverage": lambda share: (
        f"The budget holds for {100 * share:g}% of the baselines that could be learned."
    ),
    "assumes_baseline": "The budget is for a stream that goes on as in its baseline. "
    "Real sensors can exceed it.",
    "assumes_textbook": "The budget is for readings that behave as the chart assumes. Few real sensors do.",
    "feedback": "A stream that alarms more often than its budget allows gets limits up to 3 times as wide.",
    "peaks_unproven": "A stream that is too irregular for exact limits learns them from its own peaks. Those "
    "keep the budget over many streams, not for each, and are unproven beyond one false alarm in "
    "{readings:,.0f} readings.",
    "rate_given": "The {parameter} is as given, and events are taken to come independently.",
    "dispersion_allowed": "Counts that vary more in their baseline than chance explains get wider limits.",
}

SENTENCES = _OF_BASELINES | _OF_KINDS | _OF_DRIVERS | _OF_PROMISES
