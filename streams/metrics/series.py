"""The gauges of one monitor and of its chosen streams. They come from state, so they survive a restart."""

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from monitors.bank import BankView
from streams.metrics.catalogue import Families
from streams.metrics.choice import Choice
from streams.metrics.fleet import Fleet
from streams.pipeline.state.alarm_counts import by_verdict
from streams.pipeline.state.ledger import Ledger
from streams.pipeline.status.forecast import combined, forecast_of
from streams.pipeline.status.survey import STATES, never_opened


def add_monitor(families: Families, fleet: Fleet, choice: Choice, split: int) -> None:
    """`split` counts the streams that are on more than one of the worker's partitions."""
    add, monitor = families.add, fleet.monitor.name
    for state, count in zip(STATES, np.bincount(fleet.state, minlength=len(STATES)), strict=True):
        add("streams", count, monitor=monitor, state=state)
    for reason, doubted in fleet.doubts.items():
        add("streams_in_doubt", np.count_nonzero(doubted), monitor=monitor, reason=reason)
    add("streams_in_doubt", split, monitor=monitor, reason="split")
    waiting: Counter[tuple[str, str]] = Counter()
    for wait in (wait for runner in fleet.runners for wait in runner.waits):
        waiting[wait.input, wait.trouble] += wait.streams
    if never_opened(fleet.surveys):
        waiting[fleet.monitor.gates[0].field, "never_open"] = len(fleet)
    for (name, reason), count in waiting.items():
        add("streams_waiting", count, monitor=monitor, input=name, reason=reason)
    add("alarms_raised", fleet.raised.sum(), monitor=monitor)
    add("alarms_budgeted", fleet.budgeted.sum(), monitor=monitor)
    cards = [runner.alarm_counts for runner in fleet.runners]
    for verdict, count in by_verdict(cards).items():
        add("audit_alarms", count, monitor=monitor, verdict=verdict)
    add("audit_budgeted", sum(card.budgeted for card in cards), monitor=monitor)
    if forecast := combined(map(forecast_of, fleet.runners)):
        for days, expected in ((1, forecast.day), (30, forecast.month)):
            add("forecast_incidents", expected, monitor=monitor, within=f"{days}d")
            add("forecast_budgeted", forecast.budgeted * days / 30, monitor=monitor, within=f"{days}d")
        add("history_seconds", forecast.history, monitor=monitor)
        add("history_needed_seconds", forecast.needed, monitor=monitor)
    add("over_budget", fleet.over_budget, monitor=monitor, **fleet.monitor.labels)
    states = {"alarm": fleet.paging, "stale": fleet.silent & ~fleet.paging}
    for state, among in (states | {"other": ~(fleet.paging | fleet.silent)}).items():
        add("streams_hidden", np.count_nonzero(choice.hidden & among), state=state, **_routing(fleet))


def add_streams(families: Families, fleet: Fleet, choice: Choice) -> None:
    """One set of series for each stream, however many charts it has."""
    add, monitor, routing = families.add, fleet.monitor.name, _routing(fleet)
    for stream in choice.sampled:
        add("stream_sampled", 1, monitor=monitor, stream=stream)
    for stream, listed in choice.shown.items():
        places = np.array(listed)
        place = listed[0]
        if len(listed) > 1 and not fleet.paging[place]:
            place = listed[fleet.arrived[places].argmax()]
        one = fleet.stream(place)
        figures = dict(_figures(one, in_alarm=fleet.paging[place]))
        figures["stream_statistic_ratio"] = fleet.share[place]
        figures["stream_alarms_raised"] = fleet.raised[places].sum()
        figures["stream_alarms_budgeted"] = fleet.budgeted[places].sum()
        if not fleet.unwatched[place] and (step := one.smallest_step(0)):
            figures["stream_smallest_step"] = step
        if fleet.paging[place]:
            add("stream_alarm", 1, stream=stream, side=Ledger(one).side(0), **routing)
            figures.update(_alarm_figures(one))
        if len(silent := places[fleet.silent[places]]):
            add(
                "stream_silent_since_timestamp_seconds", fleet.arrived[silent].max(), stream=stream, **routing
            )
        for name, value in figures.items():
            add(name, value, monitor=monitor, stream=stream)
        if len(unwatched := places[fleet.unwatched[places]]):
            why = fleet.why_unwatched(unwatched[0])
            add(
                "stream_unwatched",
                1,
                monitor=monitor,
                stream=stream,
                reason=why.figures.get("trouble", why.code),
            )
        for reason, doubted in fleet.doubts.items():
            if doubted[places].any():
                add("stream_in_doubt", 1, monitor=monitor, stream=stream, reason=reason)


def _routing(fleet: Fleet) -> dict[str, str]:
    return {"monitor": fleet.monitor.name, "severity": fleet.monitor.severity, **fleet.monitor.labels}


def _figures(one: BankView, *, in_alarm: bool) -> Iterator[tuple[str, float]]:
    """A vector is shown by its first component."""
    if one.count[0]:
        yield "stream_value", one.last[0]
    if one.charting[0]:
        baseline = one.baseline(0, before_alarm=in_alarm)
        yield "stream_baseline_mean", baseline.mean[0]
        yield "stream_baseline_sd", baseline.sd[0]


def _alarm_figures(one: BankView) -> Iterator[tuple[str, float]]:
    ledger, change = Ledger(one), one.change(0)
    yield "stream_alarm_mean", ledger.estimate[0]
    if not math.isnan(ledger.began[0]):
        yield "stream_alarm_onset_timestamp_seconds", ledger.began[0] / 1e6
    if change and change.readings > 1:
        yield "stream_alarm_sd", change.estimate.sd[0]
