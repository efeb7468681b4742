"""A stream's episodes: each alarm from the onset of its change to its clear, in words that fit the plot."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from monitors.arrays import Floats
from monitors.bank import BankView
from monitors.bank.events import Change, Level
from monitors.bank.view import nanoseconds
from monitors.baseline.kinds.codes import looks_like_code
from monitors.charts.base import Side
from streams.incidents.alarms import onset_of
from streams.pipeline.state.ledger import Ledger
from streams.signals import Moments, Signal, moments, movement, short, shown_by, timestamp
from streams.views.models import Episode, Sizes
from streams.views.plotting import subgroup_at
from streams.views.points import Points
from streams.views.sizes import level_sizes, spread_sizes

_ENDINGS = {
    "recovered": "back to normal",
    "new_level": "settled at a new level",
    "superseded": "changed again",
    "relearned": "relearned",
    "expired": "no longer monitored",
}
#: These statistics of `auto` see a change that no one level or sd describes, so their signals' words stand.
_UNSIZED = ("rate", "swing", "hour", "busy", "still", "noise", "cusum_spread", "cusum_stuck")
#: Readings before an onset that show how far a stream usually is from its expected value.
_BEFORE = 500
#: A reading this many sd from its own usual level shows a change with no expected value beside it.
_PLAIN = 6.0
#: An open alarm has eased once its change is less than this share of its peak.
_EASED = 0.5


def paired(signals: Iterable[Signal]) -> Iterator[tuple[Signal, Signal | None]]:
    """Each alarm, with its clear if it has had one."""
    signals = list(signals)
    clears = {signal.alarm: signal for signal in signals if signal.kind == "clear"}
    return ((signal, clears.get(signal.id)) for signal in signals if signal.kind == "alarm")


def episodes_of(points: Points, one: BankView, signals: list[Signal]) -> list[Episode]:
    """Oldest first. `one` is the stream now, whose open alarm is there even if its signal was not kept."""
    open_id = Ledger(one).alarm_id(0) if one.in_alarm[0] else None
    found, own = [], None
    for alarm, clear in paired(signals):
        if alarm.id == open_id:
            own = alarm
            continue
        found.append(episode := as_signalled(alarm, clear))
        _name_subgroups(episode, points)
        was, estimate = _level(alarm.baseline), _level(alarm.estimate)
        if was and estimate and not episode.hard_limit:
            episode.field = _moved_field(points, was, estimate)[1]
            if clear and _covers(points, episode.onset, alarm.reading, estimate):
                _measure(episode, points, was, estimate, estimate)
    return [*found, open_episode(points, one, own)] if open_id else found


def as_signalled(alarm: Signal, clear: Signal | None, *, is_open: bool = False) -> Episode:
    """An episode as its signals alone tell it."""
    words = alarm.change or f"raised an alarm: {alarm.summary}"
    rule = f"rule {alarm.rule}: {alarm.rule_text}" if alarm.rule_text else None
    return Episode(
        id=alarm.id,
        side=alarm.side or "joint",
        hard_limit=bool(alarm.hard_limit),
        rule=rule,
        statistic=None if rule else alarm.rule or None,
        suspect=alarm.suspect or None,
        open=is_open,
        change=(words if is_open else past(words)) + (f" ({rule})" if rule else ""),
        onset=onset_of(alarm),
        began=alarm.began,
        raised=alarm.reading,
        time=alarm.time,
        end=clear.reading if clear else None,
        cleared=clear.time if clear else None,
        ending=_ENDINGS.get(str(clear.reason), "cleared") if clear else None,
        was=alarm.baseline["mean"] if alarm.baseline else None,
    )


def open_episode(points: Points, one: BankView, alarm: Signal | None = None) -> Episode:
    """The open alarm of `one`, from its signal if that is at hand."""
    ledger = Ledger(one)
    since, was = evidence(one), one.baseline(0, before_alarm=True)
    if alarm:
        episode = as_signalled(alarm, None, is_open=True)
        _name_subgroups(episode, points)
    else:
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
            was=(moments(was) or {})["mean"] if one.charting[0] else None,
        )
    if episode.hard_limit or not alarm:
        episode.change = latest_change(points, one)
    if episode.hard_limit or (alarm and not alarm.baseline):
        return episode
    at_alarm = _level(alarm.estimate) if alarm else None
    if estimate := since.estimate if since else at_alarm:
        episode.field = _moved_field(points, was, estimate)[1]
        if not _covers(points, episode.onset, math.inf if since else episode.raised or 0, estimate):
            return episode
    elif len(was.mean) > 1:
        return episode
    if len(was.mean) == 1 and not at_alarm:
        at_alarm = Level((float(ledger.estimate[0]),), (math.nan,))
    _measure(episode, points, was, estimate or at_alarm or was, at_alarm)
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


def past(words: str) -> str:
    """The same words, of a change that is over."""
    return f"was {words[3:]}" if words.startswith("is ") else words.replace(" is ", " was ", 1)


def distance(size: float, sd: float) -> str:
    """A change of level as a signal puts it: up 3 (1.5 sd)."""
    times = abs(size) / sd if sd else 0.0
    scale = "it was flat" if not sd else f"{times:,.0f} sd" if times >= 100 else f"{times:.1f} sd"
    return f"{'up' if size >= 0 else 'down'} {short(abs(size))} ({scale})"


def _statistic(points: Points, one: BankView) -> str | None:
    """That of `auto` which raised the open alarm."""
    baseline = points.runner.bank.baseline
    is_own = baseline.decider and one.in_alarm[0] and not one.past_hard_limit(0)
    return baseline.account(one.model(0)).statistic if is_own else None


def _name_subgroups(episode: Episode, points: Points) -> None:
    if not episode.hard_limit:
        episode.subgroup = subgroup_at(points, episode.raised or 0, signalled=True)
        episode.onset_subgroup = subgroup_at(points, episode.onset or 0, signalled=False)


def _measure(episode: Episode, points: Points, was: Level, estimate: Level, at_alarm: Level | None) -> None:
    """Give `episode` its sizes and the words for them, if enough of its readings are kept."""
    place = _moved_field(points, was, estimate)[0]
    span = points.between(episode.onset or 0, math.inf if episode.end is None else episode.end)
    mean, sd = was.mean[place], was.sd[place]
    distances = points.field(place)[span] - mean
    if unexplained := _unexplained(points, span, distances, sd):
        (distances, sd), episode.against_expected = unexplained, True
    elif points.of_rest and (usual := points.usual(place, span.start)):
        episode.was, sd = usual
        distances = points.field(place)[span] - usual[0]
    if len(distances) < 2 or points.kind not in ("level", "angle", "counter"):
        return
    if episode.statistic in _UNSIZED:
        return
    told = next((each for each in (at_alarm, estimate) if each and not math.isnan(each.sd[0])), None)
    if told and shown_by(episode.side, was, told) in ("rougher", "smoother"):  # neither has a size
        return
    alarming = points.field(place)[points.between(episode.raised or 0, episode.raised or 0)]
    if points.shaped or any(map(looks_like_code, alarming)):  # a distance from one level says nothing
        return
    if episode.rule and not episode.side.startswith("mean"):  # a pattern has no size
        return
    # A chart for spread also reacts to a moved mean, so go by what the readings show.
    noisier = not episode.side.startswith("mean") and len(was.mean) == 1
    noisier &= not points.of_rest or episode.against_expected
    noisier &= estimate.sd[place] - sd > abs(estimate.mean[place] - mean) / 2
    if noisier or episode.side == "spread_down":
        spread = at_alarm.sd[place] if at_alarm and not math.isnan(at_alarm.sd[place]) else None
        episode.sizes = spread_sizes(
            distances, spread, sd, rising=episode.side != "spread_down", ongoing=episode.open
        )
    else:
        shift = at_alarm.mean[place] - mean if at_alarm else None
        if episode.against_expected or points.of_rest:
            until = distances[: (episode.raised or -1) + 1 - (episode.onset or 0)]
            shift = float(until.mean()) if episode.raised and len(until) else None
        episode.sizes = level_sizes(distances, shift, sd, ongoing=episode.open)
    sizes = episode.sizes
    words = _in_words(sizes)
    if words.endswith("stuck"):
        words += f" at {np.median(points.field(place)[span][-1 if episode.open else 0 :]):.6g}"
    elif sizes.of == "mean" and episode.against_expected:
        words += " against its expected value"
    elif sizes.of == "mean":
        words = _in_its_terms(
            words, points, episode.side, mean, mean + (sizes.peak if sizes.now is None else sizes.now)
        )
    episode.change = f"has moved: {episode.field} {words}" if episode.field else words
    episode.change += f" ({episode.rule})" if episode.rule else ""


def _unexplained(points: Points, span: slice, distances: Floats, sd: float) -> tuple[Floats, float] | None:
    """The distances from the expected value and their usual sd, unless the readings alone show the change."""
    if points.expected is None:
        return None
    rests = points.field(0) - points.expected
    before, since = (each[np.isfinite(each)] for each in (rests[: span.start][-_BEFORE:], rests[span]))
    usual = float(before.std()) if len(before) > 10 else sd
    if points.of_rest:
        own = None if points.is_driven else points.usual(0, span.start)
        far = own and own[1] and np.abs(points.field(0)[span] - own[0]).max(initial=0) > _PLAIN * own[1]
        return None if far else (since, sd)
    if len(since) < max(len(distances) / 2, 1) or abs(distances.mean()) > 3 * sd:
        return None
    return (since, usual) if abs(since.mean()) * sd > 2 * abs(distances.mean()) * usual else None


def _in_words(sizes: Sizes) -> str:
    now, peak, sd = sizes.now, sizes.peak, sizes.sd
    if sizes.of == "sd":
        spread, verb = (peak, "was") if now is None else (now, "is")
        if spread < sd / 1000:
            return f"{verb} stuck"
        return f"{verb} {'noisier' if spread > sd else 'quieter'} (sd {short(spread)}, was {short(sd)})"
    if now is None:
        return f"was {distance(peak, sd)}{'' if peak == sizes.alarm else ' at its peak'}"
    if now == 0:
        return f"was {distance(peak, sd)} at its peak, and is now back"
    if now * math.copysign(1, peak) < _EASED * abs(peak):
        return f"was {distance(peak, sd)} at its peak, and is now {distance(now, sd).partition(' (')[0]}"
    return f"is {distance(now, sd)}"


def _covers(points: Points, first: int | None, last: float, estimate: Level) -> bool:
    """Whether the points are in the estimate's terms. A count is not, if its share of a lot is charted."""
    span = points.between(first or 0, last)
    readings, values = points.reading[span], points.field(0)[span]
    complete = len(readings) and readings[0] == first and readings[-1] - readings[0] == len(readings) - 1
    if points.lot_sizes is not None:
        return False
    if not complete or points.of_rest:
        return True
    return bool(
        abs(values.mean() - estimate.mean[0]) <= values.std() + estimate.sd[0] + 1e-9 * abs(values).max()
    )


def _moved_field(points: Points, was: Level, now: Level) -> tuple[int, str | None]:
    """The place and name of the field that moved most."""
    sizes = [abs(new - old) / (sd or 1e-150) for new, old, sd in zip(now.mean, was.mean, was.sd, strict=True)]
    place, fields = sizes.index(max(sizes)), points.runner.monitor.fields
    return place, fields[place] if len(fields) > 1 else None


def _reading_at(points: Points, time: float) -> int | None:
    """The first reading of the latest run that is no earlier than `time`; None if that is not kept."""
    earlier = np.flatnonzero(points.time < time)
    place = earlier[-1] + 1 if len(earlier) else 0
    known = place < len(points) and (place > 0 or points.time[0] == time)
    return int(points.reading[place]) if known else None


def _level(given: Moments | None) -> Level | None:
    if not given:
        return None
    return Level(*(tuple(np.atleast_1d(given[key]).tolist()) for key in ("mean", "sd")))


def _movement(points: Points, side: Side, was: Level, now: Level) -> str:
    words = movement(side, was, now, points.runner.monitor.fields)
    return _in_its_terms(words, points, side, was.mean[0], now.mean[0])


def _in_its_terms(words: str, points: Points, side: Side, was: float, now: float) -> str:
    """A counter's rate or a state has words of its own."""
    if points.kind in ("level", "angle"):
        return words
    bank = points.runner.bank
    phrase = bank.baseline.phrase(bank.view.model(points.row), side, was, now)
    return (phrase or "{}").replace("{}", words).rstrip(",")
