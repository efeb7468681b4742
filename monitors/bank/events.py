"""What a bank reports."""

import math
from dataclasses import dataclass, field
from typing import Literal, get_args

import numpy as np

from monitors.arrays import Floats
from monitors.bank.layout import BEGAN, PACE, SINCE, SUMS, TIME, Layout
from monitors.bank.moves import Move
from monitors.baseline import base
from monitors.baseline.decider import Account
from monitors.charts.base import Rule, Side

Reason = Literal["recovered", "new_level", "relearned", "new_normal", "expired", "superseded"]
#: In the order in which they are stored.
SIDES: tuple[Side, ...] = get_args(Side)


@dataclass(frozen=True)
class Level:
    """A mean and a standard deviation in the sensor's units, with one entry a component."""

    mean: tuple[float, ...]
    sd: tuple[float, ...]


@dataclass(frozen=True)
class Change:
    """What the readings have been like since the estimated onset."""

    readings: int
    #: Nanoseconds since 1970, if readings have times.
    began: int | None
    estimate: Level


@dataclass(frozen=True)
class Expectation:
    """A reading beside what its drivers said that it should be."""

    value: float
    expected: float
    #: A driver that other streams also read against.
    suspect: str | None


@dataclass(frozen=True)
class Event:
    """An alarm, or the clear that ends one."""

    kind: Literal["alarm", "clear"]
    stream: int
    #: Which reading of the call to `update` caused it; -1 if none did.
    position: int
    #: That reading's number in its stream, from 0.
    reading: int
    side: Side
    statistic: float
    limit: float
    #: Whether a hard limit raised the alarm. `statistic` is then the reading, and `limit` the bound.
    hard: bool
    #: None while the stream is learning, and for a chart that takes readings as sent.
    baseline: Level | None
    #: Only an alarm has a change, and only a clear has a reason.
    change: Change | None
    reason: Reason | None
    #: How far the stream has gone. None without a baseline.
    move: Move | None = None
    #: What that is a move of: see `Baseline.measure`.
    measure: base.Measure | None = None
    #: If the chart takes subgroups: the numbers of that in which the change began, and of the latest.
    subgroups: tuple[int, int] | None = None
    #: The baseline's own words for an alarm, if it has any: see `Baseline.phrase`.
    phrase: str | None = None
    #: False for a counter, an angle or a state, which no other stream explains.
    is_level: bool = True
    #: The bank leaves this to whoever worked out the expected value.
    expectation: Expectation | None = None
    #: Why the chart signalled, if it has several rules.
    rule: Rule | None = None
    #: What a decider says of its alarm: the statistic, whether it is a repeat, and a change of rate.
    account: Account | None = None
    #: The seconds between the stream's readings, or 0 if they have no times.
    interval: float = 0.0
    #: Whether it is news, and no alarm of its stream or its siblings was open. It is then likely an incident.
    is_first: bool = False
    #: What a decider had learned by then, for a verdict that may come later.
    lesson: bytes | None = field(default=None, repr=False)


#: A followed stream has recovered if no more than this share of its move is left, or of its extra noise.
LEFT_OF_MOVE = 1 / 3
LEFT_OF_NOISE = 1.1


def baseline_of(at: Layout, row: Floats, *, before_alarm: bool = False) -> Level:
    """The baseline in a row. A wandering stream's mean is where it is now, or was before its alarm."""
    mean, sd = row[at.model_at : at.model_at + 2 * at.dims].reshape(2, -1).tolist()
    if at.followed_at:
        mean[0] += float(row[at.followed_at + (base.HOME if before_alarm else base.LEVEL)])
    return Level(tuple(mean), tuple(sd))


def why_over(at: Layout, row: Floats, side: Side) -> Reason:
    """Whether a chart fell quiet because the stream came back, or because its baseline caught up."""
    if not int(row[at.model_at + 2 * at.dims]) & base.Flag.WANDERS or side == "spread_down":
        return "recovered"
    followed = row[at.followed_at :]
    left, sd = abs(followed[base.LEVEL] - followed[base.HOME]), row[at.model_at + 1]
    if side == "spread_up":
        back = followed[base.SPREAD] <= LEFT_OF_NOISE * followed[base.HOME_SPREAD] and left <= 3 * sd
    else:
        back = left <= LEFT_OF_MOVE * abs(followed[base.MOVED])
    return "recovered" if back else "new_level"


def change_of(at: Layout, row: Floats, track: int) -> Change:
    """The evidence behind a track."""
    evidence = row[at.evidence_at + track * at.block :][: SUMS + 2 * at.dims]
    origin = row[at.model_at : at.model_at + at.dims]
    n = max(int(evidence[SINCE]), 1)
    baseline = baseline_of(at, row)
    shift, square = evidence[SUMS::2] / n, evidence[SUMS + 1 :: 2] / n
    # One reading says nothing about spread.
    sd = np.sqrt(np.maximum(square - shift**2, 0) * n / (n - 1)).tolist() if n > 1 else baseline.sd
    began = None if math.isnan(evidence[BEGAN]) else int(evidence[BEGAN]) * 1000
    return Change(n, began, Level(tuple((shift + origin).tolist()), tuple(sd)))


def change_in(account: Account, row: Floats) -> Change:
    """A decider's account as a change. Where it has only counted readings, they go by the stream's pace."""
    began = (
        row[TIME] - round((account.readings - 1) * row[PACE], -3) if account.began is None else account.began
    )
    nanoseconds = None if math.isnan(began) else int(began) * 1000
    return Change(account.readings, nanoseconds, Level((account.now,), (account.sd,)))
