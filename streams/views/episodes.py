"""A stream's episodes: each alarm from the onset of its change to its clear, in words that fit the plot."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from monitors.bank import BankView
from monitors.bank.events import Change, Level
from monitors.bank.view import nanoseconds
from monitors.charts.base import Side
from streams.incidents.alarms import onset_of
from streams.pipeline.sizing import open_sizes
from streams.pipeline.state.ledger import Ledger
from streams.signals import Signal, moments, movement, timestamp
from streams.sizes import Sizes, past, told
from streams.views.models import Episode
from streams.views.points import Points

_ENDINGS = {
    "recovered": "back to normal",
    "new_level": "settled at a new level",
    "superseded": "changed again",
    "new_normal": "taken as the new normal",
    "relearned": "relearned",
    "expired": "no longer monitored",
}


def paired(signals: Iterable[Signal]) -> Iterator[tuple[Signal, Signal | None]]:
    """Each alarm, with its clear if it has had one."""
    signals = list(signals)
    clears = {signal.alarm: signal for signal in signals if signal.kind == "clear"}
    return ((signal, clears.get(signal.id)) for signal in signals if signal.kind == "alarm")


def episodes_of(points: Points, one: BankView, signals: list[Signal]) -> list[Episode]:
    """Oldest first. `one` is the stream now, whose open alarm is there even if its signal was not kept."""
    open_id = Ledger(one).alarm_id(0) if one.in_alarm[0] else None
    pairs = list(paired(signals))
    found = [as_signalled(alarm, clear) for alarm, clear in pairs if alarm.id != open_id]
    own = next((alarm for alarm, _ in pairs if alarm.id == open_id), None)
    return [*found, open_episode(points, one, own)] if open_id else found


def as_signalled(alarm: Signal, clear: Signal | None, *, is_open: bool = False) -> Episode:
    """An episode as its signals alone tell it."""
    rule = f"rule {alarm.rule}: {alarm.rule_text}" if alarm.rule_text else None
    episode = Episode(
        id=alarm.id,
        side=alarm.side or "joint",
        hard_limit=bool(alarm.hard_limit),
        rule=rule,
        statistic=None if rule else alarm.rule or None,
        suspect=alarm.suspect or None,
        open=is_open,
        change="",
        onset=onset_of(alarm),
        began=alarm.began,
        onset_subgroup=None if alarm.hard_limit else alarm.began_subgroup or None,
        raised=alarm.reading,
        time=alarm.time,
        subgroup=None if alarm.hard_limit else alarm.subgroup or None,
        end=clear.reading if clear else None,
        cleared=clear.time if clear else None,
        ending=_ENDINGS.get(str(clear.reason), "cleared") if clear else None,
        was=alarm.baseline["mean"] if alarm.baseline else None,
    )
    return _sized(episode, _words(alarm), (clear and clear.sizes) or alarm.sizes or None)


def open_episode(points: Points, one: BankView, alarm: Signal | None = None) -> Episode:
    """The open alarm of `one`, from its signal if that is at hand."""
    ledger = Ledger(one)
    if alarm:
        episode = as_signalled(alarm, None, is_open=True)
    else:
        since = evidence(one)
        episode = Episode(
            id=ledger.alarm_id(0),
            side=ledger.side(0),
            hard_limit=one.past_hard_limit(0),
            open=True,
            change="",
            statistic=_statistic(points, one),
            onset=max(int(one.count[0]) - since.readings, 0)
            if since
            else _reading_at(points, ledger.began[0]),
            began=timestamp(nanoseconds(ledger.began[0])),
            was=(moments(one.baseline(0, before_alarm=True)) or {})["mean"] if one.charting[0] else None,
        )
    words = _words(alarm) if alarm and not alarm.hard_limit else latest_change(points, one)
    return _sized(episode, words, open_sizes(points.runner, 0, one))


def _words(alarm: Signal) -> str:
    return alarm.change or f"raised an alarm: {alarm.summary}"


def _sized(episode: Episode, words: str, sizes: Sizes | None) -> Episode:
    episode.change = told(words, sizes, is_open=episode.open) + f" ({episode.rule})" * bool(episode.rule)
    if sizes:
        episode.sizes, episode.field = sizes if episode.open else sizes.ended(), sizes.field
        episode.against_expected = sizes.of == "expected"
        episode.was = episode.was if sizes.was is None or sizes.field else sizes.was
    return episode


def evidence(one: BankView) -> Change | None:
    """The readings since the open alarm's onset, unless its statistic has since touched zero."""
    change = one.change(0)
    return change if change and not (change.began or 0) // 1000 > Ledger(one).began[0] else None


def latest_change(points: Points, one: BankView) -> str:
    """Words for the latest alarm from the stream's state alone, for when its readings are not at hand."""
    ledger, monitor = Ledger(one), points.runner.monitor
    side, was = ledger.side(0), one.baseline(0, before_alarm=bool(one.in_alarm[0]))
    if one.past_hard_limit(0):
        if side == "mean_up":
            return f"went above its high limit of {monitor.high}"
        return f"went below its low limit of {monitor.low}"
    if since := evidence(one):
        is_still = _statistic(points, one) == "still"
        return _movement(
            points, side, was, Level((float(one.last[0]),), (0.0,)) if is_still else since.estimate
        )
    if len(was.mean) > 1 or not side.startswith("mean") or not one.charting[0]:
        return "is settling" if one.in_alarm[0] else "has raised an alarm"
    words = _movement(points, side, was, replace(was, mean=(float(ledger.estimate[0]),)))
    return f"{past(words)} at its latest alarm"


def _statistic(points: Points, one: BankView) -> str | None:
    """That of `auto` which raised the open alarm."""
    baseline = points.runner.bank.baseline
    is_own = baseline.decider and one.in_alarm[0] and not one.past_hard_limit(0)
    return baseline.account(one.model(0)).statistic if is_own else None


def _reading_at(points: Points, time: float) -> int | None:
    """The first reading of the latest run that is no earlier than `time`; None if that is not kept."""
    earlier = np.flatnonzero(points.time < time)
    place = earlier[-1] + 1 if len(earlier) else 0
    known = place < len(points) and (place > 0 or points.time[0] == time)
    return int(points.reading[place]) if known else None


def _movement(points: Points, side: Side, was: Level, now: Level) -> str:
    """A counter's rate, a count or a state has words of its own."""
    bank = points.runner.bank
    phrase = bank.baseline.phrase(bank.view.model(points.row), side, was.mean[0], now.mean[0])
    return (phrase or "{}").replace("{}", movement(side, was, now, points.runner.monitor.fields)).rstrip(",")
