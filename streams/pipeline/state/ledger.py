"""What the service remembers of each stream, beside its detector. It is stored with the detector's state."""

import math
from typing import NamedTuple, get_args

from monitors.arrays import Bools, Floats
from monitors.bank import Bank, BankView, Event
from monitors.bank.events import SIDES
from monitors.baseline.base import Measure
from monitors.charts.base import Side

#: The name and width of each block.
BLOCKS = {"alarm_id": 2, "side": 1, "began": 1, "estimate": 1, "signalled": 1, "paused_until": 1, "stale": 1}
BLOCKS |= {"yardstick": 5}
_MEASURES: tuple[Measure, ...] = get_args(Measure)


class Yardstick(NamedTuple):
    """What is settled at an alarm of how its move is sized."""

    measure: Measure
    #: The stream's usual noise, and the sd of its readings at the alarm.
    sd: float
    spread: float
    #: As in `Sizes`.
    aside: bool
    #: What a move of its own level is measured by. It is more than `sd` if others explain the stream.
    own_sd: float


class Ledger:
    """Columns with one entry a stream. Times are microseconds."""

    def __init__(self, view: BankView) -> None:
        self._view = view
        #: Of the latest alarm: its onset or NaN, and its estimated mean.
        self.began: Floats = view.block("began")[:, 0]
        self.estimate: Floats = view.block("estimate")[:, 0]
        #: The record timestamp of the latest alarm or clear.
        self.signalled: Floats = view.block("signalled")[:, 0]
        self.paused_until: Floats = view.block("paused_until")[:, 0]
        #: 1 + the stream's count of readings when it was reported silent, or 0. It goes by the clock.
        self.stale: Floats = view.block("stale")[:, 0]

    @property
    def alarmed(self) -> Bools:
        """Whether the stream has ever had an alarm."""
        return self._view.block("side")[:, 0] > 0

    def side(self, stream: int) -> Side:
        """The side of a stream's latest alarm."""
        return SIDES[max(int(self._view.block("side")[stream, 0]), 1) - 1]

    def yardstick(self, stream: int) -> Yardstick | None:
        """That of a stream's latest alarm, if it has a size."""
        measure, sd, spread, aside, own_sd = self._view.block("yardstick")[stream].tolist()
        return Yardstick(_MEASURES[int(measure) - 1], sd, spread, bool(aside), own_sd) if measure else None

    def alarm_id(self, stream: int) -> str:
        """The id of a stream's latest alarm."""
        return "".join(f"{int(half):012x}" for half in self._view.block("alarm_id")[stream])


def enter(bank: Bank, event: Event, signal_id: str, arrival: int | None, yardstick: Yardstick | None) -> None:
    """Remember an event: an alarm for its clear, and either for the metrics. `arrival` is in nanoseconds."""
    stream = event.stream
    if change := event.change:
        bank.extra("alarm_id")[stream] = int(signal_id[:12], 16), int(signal_id[12:], 16)
        bank.extra("side")[stream] = 1 + SIDES.index(event.side)
        bank.extra("began")[stream] = math.nan if change.began is None else change.began // 1000
        bank.extra("yardstick")[stream] = (
            (1 + _MEASURES.index(yardstick[0]), *yardstick[1:]) if yardstick else 0
        )
        bank.extra("estimate")[stream] = change.estimate.mean[0]
    bank.extra("signalled")[stream] = max(arrival or 0, 0) // 1000
