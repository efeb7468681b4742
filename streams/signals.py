"""The signal: its JSON form, its id, and the sentence that a person reads."""

import hashlib
import math
from datetime import UTC, datetime, timedelta
from typing import Literal

import msgspec
from msgspec import UNSET, UnsetType

from monitors.bank.events import Event, Level, Reason
from monitors.charts.base import Side
from streams.sizes import Sizes
from streams.wording import short

SCHEMA = 1
Kind = Literal["alarm", "clear", "stale"]
Shown = Literal["level", "noisier", "quieter", "stuck", "rougher", "smoother"]
Moments = dict[str, float | list[float]]

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
#: One sd is called smaller than another only if it is below this share of it.
_CLEARLY = 0.95
#: A rate is given for the first of these that is not far longer than the interval between readings.
_PER = ((86400, "day"), (3600, "hour"), (60, "minute"), (1, "second"))
_ENDINGS: dict[Reason | None, str] = {
    "recovered": "is back to normal",
    "new_level": "has settled at a new level",
    "new_normal": "is at its new normal, as a person has said, so its alarm is closed",
    "relearned": "is starting afresh, so its alarm is closed",
    "expired": "is no longer monitored, so its alarm is closed",
    "superseded": "has changed again, so a new alarm replaces the last",
}


class Signal(msgspec.Struct, frozen=True, kw_only=True):
    """One record of the signal topic. The fields that default to UNSET appear only where they apply."""

    schema: int = SCHEMA
    id: str
    kind: Kind
    monitor: str
    stream: str
    recipe: str | UnsetType = UNSET
    asset: str | UnsetType = UNSET
    chart: str
    side: Side | None = None
    hard_limit: bool | UnsetType = UNSET
    #: On an alarm that goes only where an earlier alarm of its stream went.
    repeat: bool | UnsetType = UNSET
    rule: str | UnsetType = UNSET
    rule_text: str | UnsetType = UNSET
    alarm: str | UnsetType = UNSET
    reason: Reason | UnsetType = UNSET
    resumed: bool | UnsetType = UNSET
    reading: int
    time: str | None
    began: str | None = None
    began_reading: int | UnsetType = UNSET
    #: If the chart takes subgroups: the number of the latest, and of that in which the change began.
    subgroup: int | UnsetType = UNSET
    began_subgroup: int | UnsetType = UNSET
    statistic: float | None = None
    limit: float | None = None
    baseline: Moments | None = None
    estimate: Moments | None = None
    #: How far the stream has gone; None if that has no size. Signals of earlier releases lack it.
    sizes: Sizes | UnsetType | None = UNSET
    value: float | UnsetType = UNSET
    expected: float | UnsetType = UNSET
    suspect: str | UnsetType = UNSET
    severity: str
    labels: dict[str, str]
    source: dict[str, str | int]
    #: On an alarm: what the stream did, in words, without its name or a time.
    change: str | UnsetType = UNSET
    summary: str

    def encode(self) -> bytes:
        return msgspec.json.encode(self)


def identify(*facts: object) -> str:
    """An id that depends on `facts` alone: 96 bits, as hex."""
    return hashlib.blake2s(msgspec.json.encode(facts), digest_size=12).hexdigest()


def timestamp(nanoseconds: int | None) -> str | None:
    """ISO 8601 in UTC, with the fraction of a second that it needs, down to a microsecond."""
    if nanoseconds is None:
        return None
    moment = _EPOCH + timedelta(microseconds=nanoseconds // 1000)
    unit = (
        "microseconds" if moment.microsecond % 1000 else "milliseconds" if moment.microsecond else "seconds"
    )
    return moment.isoformat(timespec=unit).replace("+00:00", "Z")


def rounded(value: float) -> float:
    """Twelve digits: more than any sensor has, and fewer than those in which machines may differ."""
    return float(f"{value:.12g}")


def moments(level: Level | None) -> Moments | None:
    """A level as JSON: numbers, or lists of them for a multivariate monitor."""
    if level is None:
        return None
    mean, sd = [rounded(x) for x in level.mean], [rounded(x) for x in level.sd]
    return {"mean": mean[0], "sd": sd[0]} if len(mean) == 1 else {"mean": mean, "sd": sd}


def summarise(stream: str, event: Event, time: str | None, fields: tuple[str, ...]) -> str:
    """What moved, by how much and since when."""
    if event.change is None:
        return f"{stream} {_ENDINGS[event.reason]}"
    what = f"{stream} {change_in_words(event, fields)}"
    if event.hard:
        return what
    place = f"reading {event.reading - event.change.readings + 1}"
    since = _onset_in_words(timestamp(event.change.began), time) or (
        f"subgroup {event.subgroups[0]}" if event.subgroups else place
    )
    why = f": {event.rule.words}" if event.rule else ""
    return f"{what} since {since}{why}{_in_all(event)}{_beside(event)}"


def _in_all(event: Event) -> str:
    """A second move is told from where the first left the stream, and its sizes from where that began."""
    move, before = event.move, event.baseline
    if not (event.account and move and before and event.measure == "level" and event.side.startswith("mean")):
        return ""
    if move.was is None or event.account.of_rest or abs(move.was - before.mean[0]) <= abs(move.alarm) / 20:
        return ""
    return f", and so {short(abs(move.alarm))} {'above' if move.alarm > 0 else 'below'} where it first was"


def _onset_in_words(began: str | None, time: str | None) -> str | None:
    """When a change began, without the date if that is the same as at `time`."""
    if began is None:
        return None
    return began[11:19] if time and time[:10] == began[:10] else f"{began[:10]} {began[11:19]}"


def change_in_words(alarm: Event, fields: tuple[str, ...]) -> str:
    """What a stream did to raise an alarm. It follows the stream's name, and may lead to "since"."""
    assert alarm.change
    if alarm.hard:
        where = "above its high" if alarm.side == "mean_up" else "below its low"
        return f"is {alarm.statistic:g}, {where} limit of {alarm.limit:g}"
    if alarm.baseline is None:
        return f"has left its model ({alarm.side.replace('_', ' ')})"
    if alarm.rule and not alarm.side.startswith("mean"):
        return "is out of control"
    words = words_of_statistic(alarm) or movement(alarm.side, alarm.baseline, alarm.change.estimate, fields)
    return (alarm.phrase or "{}").replace("{}", words)


def words_of_statistic(alarm: Event) -> str | None:
    """The words for a change that a level and an sd do not show."""
    assert alarm.change
    assert alarm.baseline
    if not (account := alarm.account):
        return None
    if account.rates:
        seconds, per = next((each for each in _PER if alarm.interval >= each[0] / 6), (0, "reading"))
        was, now = (short(rate * (seconds / alarm.interval if seconds else 1)) for rate in account.rates)
        return f"is changing by {now} each {per} (it was {was})"
    if account.statistic == "busy":
        return f"has not rested for {alarm.change.readings:,} readings"
    if account.statistic in ("noise", "swing") and alarm.side == "spread_up":
        wider = shown_by(alarm.side, alarm.baseline, alarm.change.estimate) == "noisier"
        if account.statistic == "swing":
            return "swings more widely than usual"
        return None if wider else "changes more than usual from one reading to the next"
    if account.statistic == "hour":
        return f"{movement(alarm.side, alarm.baseline, alarm.change.estimate, ())} for the time of day"
    return None


def _beside(event: Event) -> str:
    """The reading beside its expected value, to the digit in which they differ."""
    if not (seen := event.expectation) or (event.account and not event.account.of_rest):
        return ""
    blame = f"; other streams agree, so its driver {seen.suspect} may be at fault" if seen.suspect else ""
    reads = "it reads"
    if event.side.startswith("mean") and event.baseline and event.change:
        # The move is an average since the onset. One reading that does not show it would seem to deny it.
        move = event.change.estimate.mean[0] - event.baseline.mean[0]
        shown = (seen.value - seen.expected) / move if move else math.inf
        if shown < (0.5 if event.account else 0.25):
            return blame
        reads = "it has gone on to read" if shown > 1.5 and event.account else reads
    size, gap = max(abs(seen.value), abs(seen.expected)), abs(seen.value - seen.expected)
    digits = min(max(2 + math.ceil(math.log10(size / gap)), 3), 9) if gap else 3
    value, expected = (f"{float(f'{each:.{digits}g}'):.9g}" for each in (seen.value, seen.expected))
    return f": {reads} {value}, where {expected} is expected{blame}"


def shown_by(side: Side, was: Level, now: Level) -> Shown:
    """What the readings show. A chart for spread also reacts to a moved mean, so `side` does not say."""
    shift, sd, spread = abs(now.mean[0] - was.mean[0]), was.sd[0], now.sd[0]
    if len(was.mean) > 1:
        return "level"
    if side == "spread_down":
        return "stuck" if spread < sd / 1000 else "quieter" if spread < _CLEARLY * sd else "smoother"
    if side in ("spread_up", "joint") and spread - sd > shift / 2 and _CLEARLY * spread > sd:
        return "noisier"
    return "rougher" if side == "spread_up" and shift < sd / 2 else "level"


def movement(side: Side, was: Level, now: Level, fields: tuple[str, ...]) -> str:
    """How a stream went from `was` to `now`, in words."""
    match shown := shown_by(side, was, now):
        case "stuck":
            return f"is stuck at {now.mean[0]:.6g}"
        case "quieter" | "noisier":
            return f"is {shown} (sd {short(now.sd[0])}, was {short(was.sd[0])})"
        case "smoother" | "rougher":
            how = "less" if shown == "smoother" else "more"
            return f"changes {how} than usual from one reading to the next"
    shifts = [new - old for new, old in zip(now.mean, was.mean, strict=True)]
    sizes = [abs(shift) / (sd or 1e-150) for shift, sd in zip(shifts, was.sd, strict=True)]
    worst = sizes.index(max(sizes))
    shift, sd = shifts[worst], was.sd[worst]
    size = f"{sizes[worst]:.{1 if sizes[worst] < 1000 else 2}{'f' if sizes[worst] < 1000 else 'g'}} sd"
    moved = f"is {'up' if shift >= 0 else 'down'} {short(abs(shift))} ({size if sd else 'it was flat'})"
    if len(shifts) > 1:
        return f"has moved: most of all, {fields[worst] if fields else worst + 1} {moved}"
    return moved
