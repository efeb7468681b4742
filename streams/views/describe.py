"""One stream as the page and the report show it."""

from collections.abc import Mapping

import msgspec
import numpy as np

from monitors.bank import BankView
from monitors.bank.events import Level
from monitors.bank.view import nanoseconds
from monitors.baseline import levelling
from monitors.findings import Finding, warning
from streams.pipeline.sizing import open_sizes
from streams.pipeline.state.ledger import Ledger
from streams.pipeline.status.findings import of_stream, why_not_watched
from streams.pipeline.status.standing import Standing
from streams.pipeline.status.survey import STATES, Survey
from streams.signals import Signal, moments, rounded, timestamp
from streams.views.episodes import episodes_of, evidence, latest_change, open_episode
from streams.views.models import AlarmView, LearningView, StreamDetail, StreamRow
from streams.views.moved import moved_while_learning
from streams.views.plotting import panels_of, plot_of
from streams.views.points import Points
from streams.views.wording import say, sentences, with_units, worded

#: Readings in the table's small plots.
_RECENT = 120


def row_of(points: Points, standing: Standing, signals: Mapping[str, Signal]) -> StreamRow:
    """A stream's line in the table. `signals` are those at hand, by id."""
    one = points.runner.bank.view.copy([points.row])
    return _row(points, standing, one, signals.get(Ledger(one).alarm_id(0)))


def detail_of(points: Points, standing: Standing, signals: list[Signal], hard_alarms: int) -> StreamDetail:
    """All that is known of a stream."""
    runner, row = points.runner, points.row
    monitor, one = runner.monitor, runner.bank.view.copy([row])
    if move := moved_while_learning(points):
        standing.doubt({row: move})
    brief, episodes = _row(points, standing, one), episodes_of(points, one, signals)
    learned = None if brief.learning else runner.describe(row)
    if learned:
        learned["notes"] = sentences(learned["findings"])
    if brief.alarm and brief.alarm.open:
        brief.alarm.change = episodes[-1].change
    follows = not learned or learned.get("level") == "free" or monitor.baseline.cycle
    return StreamDetail(
        **msgspec.structs.asdict(brief),
        chart=monitor.chart,
        fields=monitor.fields,
        low=monitor.low,
        high=monitor.high,
        interval=float(one.pace[0]) / 1e6 or None,
        charted_from=0 if monitor.baseline.files else runner.bank.layout.learn,
        learned=learned,
        raised=int(one.alarms[0]),
        hard_alarms=hard_alarms,
        budgeted=float(one.budgeted[0]),
        plot=plot_of(points),
        panels=panels_of(points),
        signals=signals,
        episodes=episodes,
        learned_from=points.learned_from(),
        baseline_from=points.baseline_from,
        steady=not follows
        and points.kind in ("level", "counter")
        and not (points.of_rest or points.shaped)
        and runner.bank.plans.program.takes != "raw",
        findings=[worded(each) for each in with_units(_findings(points, standing))],
    )


def _findings(points: Points, standing: Standing) -> list[Finding]:
    """Its plot can show more of a move during the baseline than the fit found."""
    found = of_stream(standing.survey, points.row)
    if move := standing.moved.get(points.row):
        return [warning("moved", before=move[0], after=move[1]), *(f for f in found if f.code != "step")]
    return found


def _row(points: Points, standing: Standing, one: BankView, alarm: Signal | None = None) -> StreamRow:
    runner, row, ledger = points.runner, points.row, Ledger(one)
    ((stream, recipe),) = runner.stream_index.streams(np.array([row]))
    state, charting = STATES[standing.survey.state[row]], one.charting[0]
    in_doubt = [reason for reason, among in standing.survey.doubts.items() if among[row]]
    return StreamRow(
        monitor=runner.monitor.name,
        stream=stream,
        recipe=recipe,
        state=state,
        condition="doubtful" if standing.qualified[row] else state,
        in_doubt=in_doubt,
        urgency=float(standing.urgency[row]),
        share=round(float(one.share[0]), 3),
        smallest_step=standing.survey.smallest_step(row),
        readings=int(one.count[0]),
        value=_latest_value(points, one),
        time=_time(one.time[0]),
        baseline=moments(_usual(points, one)) if charting else None,
        alarm=_alarm(points, one, state, alarm) if ledger.alarmed[0] else None,
        learning=_learning(runner.bank.layout.learn, one),
        paused_until=_time(ledger.paused_until[0]) if state == "paused" else None,
        off_pace="off_pace" in in_doubt,
        doubtful="baseline" in in_doubt,
        silent=bool(standing.survey.silent[row]),
        why=why_in_words(standing.survey, row),
        recent=points.field(0)[-_RECENT:].tolist(),
    )


def _usual(points: Points, one: BankView) -> Level:
    """The baseline or, in an alarm, the level that its sizes are measured from."""
    before_alarm = bool(one.in_alarm[0]) and not one.past_hard_limit(0)
    level, sizes = one.baseline(0, before_alarm=before_alarm), open_sizes(points.runner, 0, one)
    if before_alarm and sizes and sizes.was is not None and len(level.mean) == 1:
        return Level((sizes.was,), level.sd)
    return level


def why_in_words(survey: Survey, row: int) -> str | None:
    """Why a stream is unwatched or idle, if it is."""
    return say(why_not_watched(survey, row)) if STATES[survey.state[row]] in ("unwatched", "idle") else None


def _latest_value(points: Points, one: BankView) -> float | None:
    """A relearn forgets the latest value, and until the next only the plot has it."""
    if one.count[0] and (one.exposure[0] or one.learned_from[0] or one.last[0]):
        return float(one.last[0])
    return float(points.field(0)[-1]) if len(points) else None


def _alarm(points: Points, one: BankView, state: str, signal: Signal | None) -> AlarmView:
    ledger, is_open = Ledger(one), bool(one.in_alarm[0])
    since = None if one.past_hard_limit(0) else evidence(one)
    change = None
    if is_open:
        change = open_episode(points, one, signal).change
    elif state == "alarm":
        change = latest_change(points, one)
    return AlarmView(
        id=ledger.alarm_id(0),
        open=is_open,
        side=ledger.side(0),
        began=_time(ledger.began[0]),
        signalled=_time(ledger.signalled[0]) if ledger.signalled[0] else None,
        estimate=moments(since.estimate if since else None) or {"mean": rounded(ledger.estimate[0])},
        change=change,
        sizes=open_sizes(points.runner, 0, one),
    )


def _learning(needed: int, one: BankView) -> LearningView | None:
    seen, pace = int(one.learned_from[0]), float(one.pace[0]) / 1e6
    if left := int(one.until_level[0]):
        seen, needed = levelling.FIRST - left, levelling.FIRST
    elif one.charting[0]:
        return None
    return LearningView(readings=seen, of=needed, seconds_left=(needed - seen) * pace if pace else None)


def _time(microseconds: float) -> str | None:
    return timestamp(nanoseconds(microseconds))
