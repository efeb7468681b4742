"""The one place where a finding becomes a sentence.

Each code has a format string, or a function, that takes the finding's figures by name.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from monitors.baseline.kinds.codes import spelled
from monitors.detector.durations import spell
from monitors.findings import Finding
from streams.pipeline.status.waits import SIBLINGS
from streams.wording import counted, lasting, listed, roughly

Wording = str | Callable[..., str]
_NAMED = 5


class Worded(Finding, frozen=True):
    """A finding with its sentence, for a reader outside the program."""

    text: str = ""


def say(finding: Finding) -> str:
    """The finding in whole sentences, after the names of the streams that it is about."""
    if not (names := [repr(name) for name in finding.figures.get("names", ())[:_NAMED]]):
        return statement(finding)
    more = finding.figures["count"] - len(names)
    return f"{listed(names + [f'{more:,} more'] * (more > 0))}: {statement(finding)}"


def statement(finding: Finding) -> str:
    """The same without the names."""
    wording = SENTENCES[finding.code]
    figures = {key: value for key, value in finding.figures.items() if key not in ("names", "count")}
    return (wording.format if isinstance(wording, str) else wording)(**figures)


def worded(finding: Finding) -> Worded:
    return Worded(finding.code, finding.severity, finding.figures, say(finding))


def sentences(findings: Iterable[Finding]) -> list[str]:
    return [say(finding) for finding in with_units(findings)]


def with_units(findings: Iterable[Finding]) -> list[Finding]:
    """One stream's findings. The smallest step of a counter is one of its rate."""
    findings = list(findings)
    unit = next((each.figures for each in findings if each.code == "counter"), {})
    return [with_figures(each, **unit) if each.code == "smallest_step" else each for each in findings]


def with_figures(finding: Finding, **more: Any) -> Finding:
    return Finding(finding.code, finding.severity, finding.figures | more)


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


def _per(seconds: float) -> str:
    return {0: "reading", 1: "second", 60: "minute", 3600: "hour", 86400: "day"}[round(seconds)]


def _counter(seconds: float) -> str:
    return f"It is a counter, so the chart watches how much it gains each {_per(seconds)}."


def _smallest_step(step: float, seconds: float | None = None) -> str:
    of_rate = "" if seconds is None else f" in what it gains each {_per(seconds)}"
    return f"It catches a lasting step of about {step:.2g} or more{of_rate}."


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


def _outlook(
    streams: int, day: float, month: float, budgeted: float, interval: float, assumed: bool = False
) -> str:
    who = f"{counted(streams, 'stream')} at a reading every {spell(interval)}"
    who += " (an assumption, as no stream has been counted)" * assumed
    return (
        f"Over {who}, expect about {roughly(day)} false incidents in the next day and {roughly(month)} in "
        f"the next 30 days. The share of the budget for these streams and days is {roughly(budgeted)}."
    )


def _short_history(history: float, needed: float, new: bool = False, **outlook: Any) -> str:
    what = f"A history of {lasting(history)}"
    if new:
        what = f"A new stream starts with only its baseline of {lasting(history)} as history. That"
    return (
        f"{what} is too short for this budget, and about {lasting(needed)} would "
        f"keep it. {_outlook(**outlook)} They come less often as the history grows."
    )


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
    "smallest_step": _smallest_step,
    "rest_too": "The chart also watches how far it is from its expected value.",
    "irregular": "Its baseline was too irregular for exact limits, so it is judged by its own records.",
    "became_irregular": "It has not stayed regular enough for exact limits, so it is judged by its own "
    "records.",
    "began_flat": "It stood still as its baseline began, and never did again, so that part was left out.",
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
    "apart": lambda offset, spread: (
        f"It has always run about {abs(offset):.2g} {'above' if offset > 0 else 'below'} its peers, "
        f"which differ by about {spread:.2g}. That raises no alarm."
    ),
    "borrowed": "It had little history, so it began with a peer's model, and has been making that its own.",
    "no_peers": "It has never run beside two peers that have its tag, so it is watched without peers.",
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
    "plain_sight": "A fault in plain sight always alarms, whatever the budget.",
    "must_catch": "A lasting move of {size:g} alarms whatever the budget, and the forecast counts its cost.",
    "outlook": _outlook,
    "short_history": _short_history,
    "rate_given": "The {parameter} is as given, and events are taken to come independently.",
    "dispersion_allowed": "Counts that vary more in their baseline than chance explains get wider limits.",
}

#: What can be wrong with a gate or a driver, and what to do about it.
_TROUBLES = {
    "missing": (
        "has never arrived",
        "Check its name, which must be a field of the same message, a stream of the same asset or a whole "
        "name. If it is on another Kafka partition, set repartition = true on the source.",
    ),
    "too_old": ("has stopped arriving", "Watching goes on when it is back."),
    "ahead": ("is read too far ahead in time", "Sort the input by time, or correct the clock that is wrong."),
    "out_of_range": ("is outside the range that the baseline saw", "If the machine now runs so, relearn."),
    "suspect": ("looks faulty", "One of the streams that it explains raises the alarm for all."),
}
_LEFT_OUT = {
    "missing": "as codes for no value",
    "not_a_number": "as words in place of numbers",
    "name_too_long": "since the stream's name is too long",
    "out_of_range": "as too large to be real",
    "too_many_streams": "since there are too many streams",
    "duplicate": "as repeats of earlier ones",
    "incomplete_vector": "since some of the monitor's fields were missing",
    "not_a_score": "since this chart takes only gauge scores",
    "no_driver": "for want of a gate or a driver",
    "outside_range": "as outside the monitor's range",
    "late": "as arriving after newer ones",
    "not_a_count": "as negative, larger than the lot or with no lot size",
}


def _trouble(input: str, trouble: str) -> str:
    return f"{'a stream that explains it' if input == SIBLINGS else repr(input)} {_TROUBLES[trouble][0]}"


def _test(gate: dict[str, Any]) -> str:
    tests = {"equals": "equal to", "above": "above", "below": "below"}
    said = (f"{words} {gate[key]!r}" for key, words in tests.items() if gate.get(key) is not None)
    return f"{gate['field']!r} {listed(said)}"


def _off_pace(seconds: float | None, follows: bool) -> str:
    pace = f"It sends every {spell(seconds)}, which is not" if seconds else "It does not send at"
    advice = "The limits will follow if this lasts." if follows else "Correct `interval`, or relearn it."
    return f"{pace} the pace that its limits were made for, so the budget in time does not hold. {advice}"


def _hardly_charted(share: float, warms_up: bool) -> str:
    why = "warms up again after each gap" if warms_up else "drops the subgroup that a gap cuts"
    advice = f"Lower params.{'warm_up' if warms_up else 'n'}."
    return f"Only {share:.0%} of its readings could raise an alarm, since the chart {why}. {advice}"


def _moved(before: float, after: float) -> str:
    digits = max(2 + math.ceil(math.log10(max(abs(before), abs(after)) / abs(before - after))), 3)
    was, now = (f"{float(f'{each:.{digits}g}'):.15g}" for each in (before, after))
    return (
        f"It moved while its baseline was learned, from {was} to {now}, so a real change may have been "
        "learned as normal."
    )


def _allowance(budgeted: float, expected: float) -> str:
    share = f"Its share of the budget is {roughly(budgeted)} false ones so far"
    return f"{share}, and {roughly(expected)} were expected."


def _totals(alarms: int, alarmed: int, still: int, streams: int, readings: int, budgeted: float) -> str:
    extent = f"{counted(streams, 'stream')}, in {counted(readings, 'reading')}"
    said = f"{counted(alarms, 'alarm')} on {alarmed:,} of {extent}." if alarmed else f"No alarm on {extent}."
    said += f" {still:,} {'is' if still == 1 else 'are'} still open." if still else ""
    return said + (f" The budget allows {roughly(budgeted)} false alarms." if budgeted else "")


#: Why a stream is not watched, or not as well as it was designed to be.
_OF_WATCHING: dict[str, Wording] = {
    "waiting": lambda input, trouble: (
        f"It is not watched, because {_trouble(input, trouble)}. {_TROUBLES[trouble][1]}"
    ),
    "waits_for": lambda input, trouble: f"It waits, because {_trouble(input, trouble)}.",
    "peerless": lambda fields: (
        "It has no peers, which takes three running assets with the same tag"
        + (f" and the same {listed(map(repr, fields))} in their messages." if fields else ".")
    ),
    "lacks_driver": "It has no expected value just now, so only a fault in plain sight would raise an alarm.",
    "gate_shut": lambda fields: f"It waits until the condition on {listed(map(repr, fields))} holds again.",
    "never_open": lambda gates: (
        f"Nothing has been watched yet, since `when` has never held. It needs {listed(map(_test, gates))}. "
        "If a machine has been running, correct that."
    ),
    "unmet_gate": lambda field, equals, seen: (
        f"no recent message has {field!r} as {listed(map(repr, equals), 'or')}, "
        f"only as {listed(map(repr, seen), 'or')}"
    ),
    "awaits_reading": "It waits for its next reading.",
    "full": "With {streams:,} streams, it has lately had no room for new ones such as {refused!r}. "
    "Raise limits.memory_mb or limits.streams_per_partition, or narrow `streams`.",
    "split": "It arrives on more than one partition, so it has several charts that each see a part of it. "
    "Key the messages by stream, or set repartition = true. If one topic has its history, set learn_from.",
    "off_pace": _off_pace,
    "hardly_charted": _hardly_charted,
    "raised_limits": "Its limits have been widened to keep the budget, so it is slower to alarm.",
    "over_budget": "It has had more alarms than chance explains. Either it really changes that often, or its "
    "baseline does not fit.",
    "not_calibrated": "None of these streams is in {path}, so they learn from scratch. It has names such as "
    "{known!r}, and they have names such as {seen!r}. Calibrate from readings that are named alike.",
    "monitor_over_budget": "There have been more alarms than chance explains. Either the streams really "
    "change that often, or their baselines do not fit.",
    "over_forecast": lambda unexcused, budgeted, expected: (
        f"There were {unexcused:,} incidents, besides any judged real or planned. That is more than chance "
        "explains, so either the process really changes that often, or the baselines do not fit. "
        f"{_allowance(budgeted, expected)}"
    ),
    "audit": lambda raised, budgeted, expected: (
        f"{counted(raised, 'incident')} {'was' if raised == 1 else 'were'} raised. "
        f"{_allowance(budgeted, expected)}"
    ),
    "moved": _moved,
    "no_promise": "Its promise cannot be worked out: {why}",
}

#: What a run over files or history came to.
_OF_RUNS: dict[str, Wording] = {
    "input": "{text}",
    "left_out": lambda reason, readings: (
        f"{counted(readings, 'reading')} {'was' if readings == 1 else 'were'} left out {_LEFT_OUT[reason]}."
    ),
    "no_match": "No stream matches {wanted!r}.",
    "time_reversed": "Time runs backwards in this input. It was charted in that order, so a rise is reported "
    "as a fall, and the baseline is its end. Reverse the rows, and run it again.",
    "time_stepped_back": lambda times: (
        f"Time stepped back {counted(times, 'time')}. The readings were not put in order."
    ),
    "too_short": "It was not watched, since it has fewer than the {needed:,} readings that a baseline needs. "
    "Give it more readings, or learn from fewer.",
    "only_baseline": "It was not watched, since all its readings went into its baseline. Give it more "
    "readings, or learn from fewer.",
    "always_gated": "It was not watched, since the monitor's `when` or `range` let none of its readings in.",
    "stopped": "It stopped before the end, and went unwatched from then on.",
    "absent": "It then had no readings for a long while, and was not watched until they came back.",
    "some_alarms_marked": "Its plot marks {marked:,} of its alarms, spread from the first to the last.",
    "nothing_watched": "Nothing was watched, so no alarm could be raised.",
    "totals": _totals,
}

SENTENCES = _OF_BASELINES | _OF_KINDS | _OF_DRIVERS | _OF_PROMISES | _OF_WATCHING | _OF_RUNS
