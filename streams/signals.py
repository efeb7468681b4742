"""The signal: its JSON form, its id, and the sentence that a person reads."""

import hashlib
import math
from datetime import UTC, datetime, timedelta
from typing import Literal

import msgspec
from msgspec import UNSET, UnsetType

from monitors.bank.events import Event, Level, Reason
from monitors.charts.base import Side

SCHEMA = 1
Kind = Literal["alarm", "clear", "stale"]
Moments = dict[str, float | list[float]]

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
#: One sd is called smaller than another only if it is below this share of it.
_CLEARLY = 0.95
_ENDINGS: dict[Reason | None, str] = {
    "recovered": "is back to normal",
    "new_level": "has settled at a new level",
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
    rule: str | UnsetType = UNSET
    alarm: str | UnsetType = UNSET
    reason: Reason | UnsetType = UNSET
    resumed: bool | UnsetType = UNSET
    reading: int
    time: str | None
    began: str | None = None
    began_reading: int | UnsetType = UNSET
    statistic: float | None = None
    limit: float | None = None
    baseline: Moments | None = None
    estimate: Moments | None = None
    value: float | UnsetType = UNSET
    expected: float | UnsetType = UNSET
    suspect: str | UnsetType = UNSET
    severity: str
    labels: dict[str, str]
    source: dict[str, str | int]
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


#: In a summary, this leads to the reading beside its expected value.
BESIDE = ": it reads "


def summarise(stream: str, event: Event, time: str | None, fields: tuple[str, ...]) -> str:
    """What moved, by how much and since when."""
    if event.change is None:
        return f"{stream} {_ENDINGS[event.reason]}"
    if event.hard:
        where = "above its high" if event.side == "mean_up" else "below its low"
        return f"{stream} is {event.statistic:g}, {where} limit of {event.limit:g}"
    began = timestamp(event.change.began)
    if began is None:
        since = f"reading {event.reading - event.change.readings + 1}"
    else:
        since = began[11:19] if time and time[:10] == began[:10] else f"{began[:10]} {began[11:19]}"
    if event.baseline is None:
        return f"{stream} has left its model ({event.side.replace('_', ' ')}) since {since}"
    if event.rule and not event.side.startswith("mean"):
        return f"{stream} is out of control since {since}: {event.rule.words}"
    why = f": {event.rule.words}" if event.rule else ""
    movement = _movement(event.side, event.baseline, event.change.estimate, fields)
    return f"{stream} {(event.phrase or '{}').replace('{}', movement)} since {since}{why}{_beside(event)}"


def _beside(event: Event) -> str:
    """The reading beside its expected value, to the digit in which they differ."""
    if not (seen := event.expectation):
        return ""
    size, gap = max(abs(seen.value), abs(seen.expected)), abs(seen.value - seen.expected)
    digits = min(max(2 + math.ceil(math.log10(size / gap)), 3), 9) if gap else 3
    value, expected = (f"{float(f'{each:.{digits}g}'):.9g}" for each in (seen.value, seen.expected))
    blame = f"; other streams agree, so its driver {seen.suspect} may be at fault" if seen.suspect else ""
    return f"{BESIDE}{value}, where {expected} is expected{blame}"


def _movement(side: Side, was: Level, now: Level, fields: tuple[str, ...]) -> str:
    shifts = [new - old for new, old in zip(now.mean, was.mean, strict=True)]
    sizes = [abs(shift) / (sd or 1e-150) for shift, sd in zip(shifts, was.sd, strict=True)]
    worst = sizes.index(max(sizes))
    shift, sd, spread = shifts[worst], was.sd[worst], now.sd[worst]
    size = f"{sizes[worst]:.{1 if sizes[worst] < 1000 else 2}{'f' if sizes[worst] < 1000 else 'g'}} sd"
    moved = f"is {'up' if shift >= 0 else 'down'} {_short(abs(shift))} ({size if sd else 'it was flat'})"
    if len(shifts) > 1:
        return f"has moved: most of all, {fields[worst] if fields else worst + 1} {moved}"
    if side == "spread_down":
        if spread < sd / 1000:
            return f"is stuck at {now.mean[worst]:.6g}"
        if spread < _CLEARLY * sd:
            return f"is quieter (sd {_short(spread)}, was {_short(sd)})"
        return "changes less than usual from one reading to the next"
    # A chart for spread also reacts to a moved mean, so say which of the two the readings show.
    if side in ("spread_up", "joint") and spread - sd > abs(shift) / 2 and _CLEARLY * spread > sd:
        return f"is noisier (sd {_short(spread)}, was {_short(sd)})"
    if side == "spread_up" and abs(shift) < sd / 2:
        return "changes more than usual from one reading to the next"
    return moved


def _short(value: float) -> str:
    return f"{float(f'{value:.3g}'):g}"
