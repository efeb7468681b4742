"""The size of a move as every list, headline and message has it, and the words for it."""

import math
from typing import Literal

import msgspec

from monitors.bank.moves import Trend
from monitors.baseline.base import Measure
from monitors.charts.base import Side
from streams.wording import short

_OF = {"level": "", "expected": " against its expected value", "rate": " in its rate", "noise": ""}
#: The words for a move that goes on give its peak too, if that differs by this share and these sd.
_APART, _CHANCE = 0.25, 3.0


class Sizes(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    """How far a stream has moved, in the sensor's units. Of `noise`, it is how far the sd has."""

    of: Literal[Measure, "noise"]
    #: The stream's usual noise, which every size in sd is a multiple of. It is 0 if the stream was flat.
    sd: float
    alarm: float
    peak: float
    #: None once the alarm is over.
    now: float | None
    trend: Trend | None = None
    #: The level before, if the sizes are distances from one.
    was: float | None = None
    #: The field of a vector that had moved most at the alarm.
    field: str | None = None
    #: Whether the alarm is for something else, such as a hard limit, so that its own words stand.
    aside: bool = False

    @property
    def peak_in_sd(self) -> float | None:
        size = self.peak / self.sd if self.sd else math.inf
        return float(f"{size:.5g}") if math.isfinite(size) else None

    @property
    def side(self) -> Side:
        if self.of == "noise":
            return "spread_up" if self.peak >= 0 else "spread_down"
        return "mean_up" if self.peak >= 0 else "mean_down"

    def ended(self) -> "Sizes":
        return msgspec.structs.replace(self, now=None, trend=None)


def told(change: str, sizes: Sizes | None, *, is_open: bool) -> str:
    """What a stream is doing or did, to follow its name. `change` is what its alarm said."""
    if not sizes or sizes.aside:
        return change if is_open else past(change)
    words = _in_words(sizes if is_open else sizes.ended())
    return f"has moved: {sizes.field} {words}" if sizes.field else words


def past(words: str) -> str:
    """The same words, of a change that is over."""
    verb, _, rest = words.partition(" ")
    if then := {"is": "was", "has": "had", "reads": "read", "changes": "changed", "swings": "swung"}.get(
        verb
    ):
        verb = then
    return f"{verb} {rest}".replace(" is ", " was ", 1).rstrip()


def _in_words(sizes: Sizes) -> str:
    now, peak = sizes.now, sizes.peak
    at_its_peak = f"was {_distance(sizes, peak)} at its peak"
    if now is None:
        return f"was {_distance(sizes, peak)}" if peak == sizes.alarm else at_its_peak
    if sizes.trend == "recovering":
        return f"{at_its_peak}, and is recovering"
    words = f"is {_distance(sizes, now)}" + " and still growing" * (sizes.trend == "growing")
    is_apart = abs(now - peak) > max(_APART * abs(peak), _CHANCE * sizes.sd)
    return f"{words}, and {at_its_peak.replace(_OF[sizes.of], '')}" if is_apart else words


def in_sd(size: float) -> str:
    """A multiple of the usual noise, without its sign."""
    times = abs(size)
    return f"{times:.1f} sd" if times < 100 else f"{float(f'{times:.3g}'):,.9g} sd"


def _distance(sizes: Sizes, size: float) -> str:
    """As in "up 3 (1.5 sd)"."""
    sd = sizes.sd
    if sizes.of == "noise":
        return f"{'noisier' if size >= 0 else 'quieter'} (sd {short(max(sd + size, 0))}, was {short(sd)})"
    scale = in_sd(size / sd) if sd else "it was flat"
    return f"{'up' if size >= 0 else 'down'} {short(abs(size))} ({scale}){_OF[sizes.of]}"
