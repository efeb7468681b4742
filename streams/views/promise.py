"""What a monitor promises, for `check`, `watch` and the page."""

import math
from typing import Any

import msgspec

from monitors.bank import Plan
from monitors.charts.base import Chart
from monitors.detector.detectors import Detectors
from monitors.detector.durations import seconds, spell
from monitors.findings import Finding
from monitors.runlength.process import Process
from streams.config.monitor import Monitor
from streams.config.settings import Rules
from streams.pipeline.designs import blaming, shared_blueprint
from streams.pipeline.status.survey import counts_alarms
from streams.views.wording import Worded, with_figures, worded
from streams.wording import TIME_UNITS, listed

_OUTLOOKS = ("outlook", "short_history")
_SPLIT = "It is split among partitions, and some goes unspent, so the streams' shares may add up to less."


class Promise(msgspec.Struct):
    """Run lengths count readings. Those that only simulation could give are None."""

    monitor: str
    chart: str
    params: dict[str, Any]
    #: What was asked for one stream, and what the chart gives with its baseline known exactly.
    arl: float | None
    arl0: float | None
    shift: float
    arl1: float | None
    #: Readings that a stream is learned from before it is charted.
    learn: int
    #: The monitors that share its budget, if that is the one of `[budget]`.
    shared_by: tuple[str, ...]
    #: How far the budget can be trusted.
    findings: list[Worded]
    #: All of it in words.
    lines: list[str]


def promise(monitor: Monitor, rules: Rules, outlook: Finding | None = None) -> Promise:
    """Design `monitor`, and say what it will do. An `outlook` for its real streams replaces its own."""
    with blaming(monitor):
        blueprint = shared_blueprint(monitor, rules)
        bank = Detectors(blueprint)
        plan, at = bank.first_plan, bank.layout
        arl0, arl1 = (_exact_arl(plan.chart, shift, at.size + at.skip) for shift in (0.0, monitor.shift))
    params = " ".join(f"{name}={value}" for name, value in plan.chart.params.items())
    shared_by = rules.sharing if monitor.name in rules.sharing else ()
    lines = [_budget(monitor, shared_by, plan.arl, blueprint.by_interval), f"chart: {monitor.chart} {params}"]
    lines[1:1] = [_SPLIT] * bool(shared_by)
    if rate := _false_alarms(plan):
        lines.append(rate)
    if arl1:
        took = f" ({spell(arl1 * seconds(monitor.interval))})" if monitor.interval else ""
        lines.append(f"a shift of {monitor.shift:g} sd is caught in {arl1:.3g} readings{took} on average")
    if at.learn:
        lines.append(f"each stream is learned from its first {at.learn:,} readings")
    if at.size > 1:
        sd = monitor.baseline.sd if isinstance(monitor.baseline.sd, float) else None
        error = (
            f"{sd / math.sqrt(at.size):.4g} for an sd of {sd:g}" if sd else f"{1 / math.sqrt(at.size):.3g} sd"
        )
        lines.append(
            f"sd and shift are of one reading; the mean of {at.size} has a standard error of {error}"
        )
    asked = plan.arl if math.isfinite(plan.arl) else None
    figures = (asked, arl0, monitor.shift, arl1, at.learn)
    findings = [worded(_of_new_streams(each, outlook)) for each in blueprint.promise()]
    lines += [each.text for each in findings]
    return Promise(monitor.name, monitor.chart, plan.chart.params, *figures, shared_by, findings, lines)


def _of_new_streams(finding: Finding, outlook: Finding | None) -> Finding:
    """A promise's forecast is for streams that have yet to be read, and without an `outlook`, counted."""
    if finding.code not in _OUTLOOKS:
        return finding
    finding = outlook or with_figures(finding, assumed=True)
    return with_figures(finding, new=True) if finding.code == "short_history" else finding


def unbudgeted_rate(monitor: Monitor, rules: Rules) -> str:
    """How often limits that come from no budget raise a false alarm, in words."""
    return _false_alarms(shared_blueprint(monitor, rules).plan()) or "the limits are as given"


def _false_alarms(plan: Plan) -> str | None:
    chart, program = plan.chart, plan.chart.program()
    found = chart.nearly_exact(Process())
    if found is None or math.isinf(found.arl):
        return chart.false_alarm_examples()
    about, span = "" if chart.exact(Process(), "zero") else "about ", program.size + program.skip
    samples = f" ({found.arl:.4g} subgroups)" if span > 1 else ""
    rate = f"one false alarm in {about}{found.arl * span:.4g} readings of a stream"
    return f"with the baseline known exactly, {rate}{samples}"


def _exact_arl(chart: Chart, shift: float, readings_a_sample: int) -> float | None:
    found = chart.exact(Process(shift), "zero")
    return found.arl * readings_a_sample if found and math.isfinite(found.arl) else None


def _scope(monitor: Monitor, shared_by: tuple[str, ...]) -> tuple[str, str]:
    """What its budget counts, and over which streams."""
    unit = "false alarm" if counts_alarms(monitor) else "false incident"
    if shared_by:
        return unit, f"from all the streams of {listed(map(repr, shared_by))} together"
    return unit, f"across {monitor.across:,} streams" if monitor.across > 1 else "on each stream"


def _budget(monitor: Monitor, shared_by: tuple[str, ...], arl: float, by_interval: bool) -> str:
    unit, shared = _scope(monitor, shared_by)
    if shared_by:
        return f"budget: one {unit} every {monitor.false_alarm_every} {shared}"
    if monitor.false_alarm_every:
        pace = (
            "a second (each stream gets limits for its own interval)"
            if by_interval
            else f"every {monitor.interval}"
        )
        asked = f"one {unit} every {monitor.false_alarm_every} {shared}"
        return f"budget: {asked}: ARL {arl:.4g} at one reading {pace}"
    if monitor.arl:
        return f"budget: one {unit} in {monitor.arl:g} readings {shared}"
    return "no budget: the limits are as given"


def in_plain_words(monitor: Monitor, promise: Promise) -> str:
    """How often it cries wolf, how soon it sees a change, and how it knows what is normal."""
    unit, where = _scope(monitor, promise.shared_by)
    if monitor.false_alarm_every:
        said = [f"The budget is one {unit} every {_period(monitor.false_alarm_every)} {where}."]
        said += [_SPLIT] * bool(promise.shared_by)
    elif monitor.arl:
        said = [f"The budget is one {unit} every {monitor.arl:,.0f} readings {where}."]
    elif promise.arl0:
        said = [f"It has no budget, and gives a false alarm about every {_about(promise.arl0)} readings."]
    else:
        said = ["It has no budget, so no rate of false alarms is promised."]
    if promise.arl1:
        size = (
            "as large as the usual noise"
            if promise.shift == 1
            else f"of {promise.shift:g} times the usual noise"
        )
        took = f" ({spell(promise.arl1 * seconds(monitor.interval))})" if monitor.interval else ""
        said.append(f"A lasting shift {size} is caught in about {_about(promise.arl1)} readings{took}.")
    if promise.learn:
        said.append(f"What is normal for a stream is learned from its first {promise.learn:,} readings.")
    bounds = [
        f"{word} {at:g}" for word, at in (("below", monitor.low), ("above", monitor.high)) if at is not None
    ]
    if bounds:
        said.append(f"Any reading {' or '.join(bounds)} is an alarm at once.")
    return " ".join(said)


def _period(length: str) -> str:
    total = seconds(length)
    unit, size = next(
        (each for each in TIME_UNITS if total >= each[1] and total % each[1] == 0), TIME_UNITS[-1]
    )
    return unit if total == size else f"{total / size:,.10g} {unit}s"


def _about(number: float) -> str:
    return f"{max(float(f'{number:.2g}'), 1):,.0f}"
