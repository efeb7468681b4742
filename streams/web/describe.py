"""One stream as the page and the report show it."""

import math
from dataclasses import replace

import msgspec
import numpy as np

from monitors.arrays import Floats
from monitors.bank import layout as cell
from monitors.bank import trace
from monitors.bank.events import Change, Event, Level, baseline_of, change_of
from monitors.charts.base import Side
from streams.pipeline import owned
from streams.pipeline.announce import alarm_id, nanoseconds
from streams.pipeline.lane import Lane
from streams.pipeline.status import STATES
from streams.signals import Moments, Signal, moments, rounded, summarise, timestamp
from streams.web.standing import Standing
from streams.web.views import Alarm, Detail, Learning, Plot, Row

#: Readings in the table's small plots.
_RECENT = 120


def row_of(lane: Lane, standing: Standing, row: int) -> Row:
    """A stream's line in the table."""
    at, cells = lane.bank.layout, lane.bank.rows[row].copy()
    ((stream, recipe),) = lane.roster.streams(np.array([row]))
    state, charting = STATES[standing.survey.state[row]], cells[cell.PHASE] == cell.CHARTING
    before_alarm = cells[cell.OPEN] > at.guards
    return Row(
        monitor=lane.monitor.name,
        stream=stream,
        recipe=recipe,
        state=state,
        urgency=float(standing.urgency[row]),
        share=round(float(standing.survey.share[row]), 3),
        readings=int(cells[cell.COUNT]),
        value=float(cells[cell.LAST]) if cells[cell.COUNT] else None,
        time=_time(cells[cell.TIME]),
        baseline=moments(baseline_of(at, cells, before_alarm=before_alarm)) if charting else None,
        alarm=_alarm(lane, row, cells) if cells[at.owner_at + owned.SIDE] else None,
        learning=None if charting else _learning(at.learn, cells),
        paused_until=_time(cells[at.owner_at + owned.PAUSED_UNTIL]) if state == "paused" else None,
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
        interval=float(lane.bank.rows[row, cell.PACE]) / 1e6 or None,
        charted_from=0 if monitor.baseline.files else lane.bank.layout.learn,
        learned=None if brief.learning else lane.bank.describe(row),
        raised=int(standing.survey.raised[row]),
        budgeted=float(standing.survey.budgeted[row]),
        plot=_plot(lane, row, points, stride),
        signals=signals,
    )


def _plot(lane: Lane, row: int, points: Floats, stride: int) -> Plot:
    bank = lane.bank
    limits = bank.plans.limits[int(bank.rows[row, cell.GRADE])]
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


def _alarm(lane: Lane, row: int, cells: Floats) -> Alarm:
    at = lane.bank.layout
    own, track = cells[at.owner_at :], int(cells[cell.OPEN]) - 1
    side = cell.SIDES[int(own[owned.SIDE]) - 1]
    estimate: Moments = {"mean": rounded(own[owned.ESTIMATE])}
    change = None
    if track >= at.guards:
        since_onset, change = _movement(lane, cells, track)
        estimate = moments(since_onset) or estimate
    elif track >= 0:
        monitor = lane.monitor
        bound = (
            f"above its high limit of {monitor.high}" if track else f"below its low limit of {monitor.low}"
        )
        change = f"went {bound}"
    return Alarm(
        id=alarm_id(lane, row),
        open=track >= 0,
        side=side,
        began=_time(own[owned.BEGAN]),
        signalled=_time(own[owned.SIGNALLED]) if own[owned.SIGNALLED] else None,
        estimate=estimate,
        change=change,
    )


def _movement(lane: Lane, cells: Floats, track: int) -> tuple[Level | None, str]:
    """The readings since the onset, and the words that a signal would have for it now."""
    at = lane.bank.layout
    own, side = cells[at.owner_at :], lane.bank.side_of(track)
    was, change = baseline_of(at, cells, before_alarm=True), change_of(at, cells, track)
    evidence = cells[at.evidence_at + track * at.block :]
    if evidence[cell.SINCE] and not evidence[cell.BEGAN] > own[owned.BEGAN]:
        return change.estimate, _in_words(lane, side, was, change)
    # The track has touched zero, and its evidence is gone. The alarm's own mean is all that is left.
    if at.dims > 1 or not side.startswith("mean"):
        return None, "is settling"
    level = replace(was, mean=(float(own[owned.ESTIMATE]),))
    return None, _in_words(lane, side, was, replace(change, estimate=level))


def _in_words(lane: Lane, side: Side, was: Level, change: Change) -> str:
    event = Event("alarm", 0, -1, 0, side, 0.0, 0.0, False, was, change, None)
    return summarise("", event, None, lane.monitor.fields).rpartition(" since ")[0].lstrip()


def _learning(needed: int, cells: Floats) -> Learning:
    seen, pace = min(int(cells[cell.FILL]), needed), float(cells[cell.PACE]) / 1e6
    return Learning(readings=seen, of=needed, seconds_left=(needed - seen) * pace if pace else None)


def _time(microseconds: float) -> str | None:
    return timestamp(nanoseconds(microseconds))
