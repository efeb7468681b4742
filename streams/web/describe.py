"""One stream as the page and the report show it."""

import math
from dataclasses import replace

import msgspec
import numpy as np

from monitors.arrays import Floats
from monitors.bank import BankView, trace
from monitors.bank.events import Change, Event, Level
from monitors.bank.view import nanoseconds
from monitors.charts.base import Side
from streams.pipeline.lane import Lane
from streams.pipeline.ledger import Ledger
from streams.pipeline.status import STATES
from streams.signals import Moments, Signal, moments, rounded, summarise, timestamp
from streams.web.standing import Standing
from streams.web.views import Alarm, Detail, Learning, Plot, Row

#: Readings in the table's small plots.
_RECENT = 120


def row_of(lane: Lane, standing: Standing, row: int) -> Row:
    """A stream's line in the table."""
    one = lane.bank.view.copy([row])
    ledger = Ledger(one)
    ((stream, recipe),) = lane.roster.streams(np.array([row]))
    state, charting = STATES[standing.survey.state[row]], one.charting[0]
    before_alarm = bool(one.in_alarm[0]) and not one.past_hard_limit(0)
    return Row(
        monitor=lane.monitor.name,
        stream=stream,
        recipe=recipe,
        state=state,
        urgency=float(standing.urgency[row]),
        share=round(float(standing.survey.share[row]), 3),
        readings=int(one.count[0]),
        value=float(one.last[0]) if one.count[0] else None,
        time=_time(one.time[0]),
        baseline=moments(one.baseline(0, before_alarm=before_alarm)) if charting else None,
        alarm=_alarm(lane, one) if ledger.alarmed[0] else None,
        learning=None if charting else _learning(lane.bank.layout.learn, one),
        paused_until=_time(ledger.paused_until[0]) if state == "paused" else None,
        off_pace=bool(standing.survey.off_pace[row]),
        doubtful=bool(standing.doubtful[row]),
        recent=lane.bank.trace.read(row)[-_RECENT:, trace.VALUE].tolist(),
    )


def detail_of(
    lane: Lane, standing: Standing, row: int, points: Floats, signals: list[Signal], stride: int = 1
) -> Detail:
    """All that is known of a stream. `points` are as a `Trace` has them."""
    monitor, brief = lane.monitor, row_of(lane, standing, row)
    return Detail(
        **msgspec.structs.asdict(brief),
        chart=monitor.chart,
        fields=monitor.fields,
        low=monitor.low,
        high=monitor.high,
        interval=float(lane.bank.view.pace[row]) / 1e6 or None,
        charted_from=0 if monitor.baseline.files else lane.bank.layout.learn,
        learned=None if brief.learning else lane.bank.describe(row),
        raised=int(standing.survey.raised[row]),
        budgeted=float(standing.survey.budgeted[row]),
        plot=_plot(lane, row, points, stride),
        signals=signals,
    )


def _plot(lane: Lane, row: int, points: Floats, stride: int) -> Plot:
    bank = lane.bank
    limits = bank.view.limits(row)
    shares = points[:, trace.TRACKS :] / limits / np.maximum(points[:, trace.RAISED, None], 1e-9)
    by_side: dict[Side, Floats] = {}
    for track in range(bank.layout.guards, bank.layout.tracks):
        side = bank.side_of(track)
        by_side[side] = np.maximum(by_side.get(side, 0.0), shares[:, track])
    return Plot(
        reading=points[:, trace.READING].astype(np.int64).tolist(),
        time=[None if math.isnan(time) else time / 1000 for time in points[:, trace.TIME].tolist()],
        value=points[:, trace.VALUE].tolist(),
        tracks={side: share.round(3).tolist() for side, share in by_side.items()},
        stride=stride,
    )


def _alarm(lane: Lane, one: BankView) -> Alarm:
    ledger, side = Ledger(one), one.open_side(0)
    estimate: Moments = {"mean": rounded(ledger.estimate[0])}
    change = None
    if one.past_hard_limit(0):
        monitor = lane.monitor
        above = side == "mean_up"
        bound = (
            f"above its high limit of {monitor.high}" if above else f"below its low limit of {monitor.low}"
        )
        change = f"went {bound}"
    elif side:
        since_onset, change = _movement(lane, one, side)
        estimate = moments(since_onset) or estimate
    return Alarm(
        id=ledger.alarm_id(0),
        open=side is not None,
        side=ledger.side(0),
        began=_time(ledger.began[0]),
        signalled=_time(ledger.signalled[0]) if ledger.signalled[0] else None,
        estimate=estimate,
        change=change,
    )


def _movement(lane: Lane, one: BankView, side: Side) -> tuple[Level | None, str]:
    """The readings since the onset, and the words that a signal would have for it now."""
    ledger, was, change = Ledger(one), one.baseline(0, before_alarm=True), one.change(0)
    if change and not (change.began or 0) // 1000 > ledger.began[0]:
        return change.estimate, _in_words(lane, side, was, change)
    # The track has touched zero, and its evidence is gone. The alarm's own mean is all that is left.
    if len(was.mean) > 1 or not side.startswith("mean"):
        return None, "is settling"
    level = replace(was, mean=(float(ledger.estimate[0]),))
    return None, _in_words(lane, side, was, Change(1, None, level))


def _in_words(lane: Lane, side: Side, was: Level, change: Change) -> str:
    event = Event("alarm", 0, -1, 0, side, 0.0, 0.0, False, was, change, None)
    return summarise("", event, None, lane.monitor.fields).rpartition(" since ")[0].lstrip()


def _learning(needed: int, one: BankView) -> Learning:
    seen, pace = int(one.learned_from[0]), float(one.pace[0]) / 1e6
    return Learning(readings=seen, of=needed, seconds_left=(needed - seen) * pace if pace else None)


def _time(microseconds: float) -> str | None:
    return timestamp(nanoseconds(microseconds))
