"""`auto`, version 2: version 1's exact CUSUMs for a stream that has earned them, and learned limits if not.

The baseline (`monitors.baseline.adaptive`) decides which a stream has, and sends the *surprise* of its
statistics: the logarithm of their return period, as judged by the stream's own past peaks. Run lengths are
those of the exact tracks, on independent readings whose mean and sd are known.
"""

import math
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np

from monitors.charts import auto
from monitors.charts.auto import Auto, advance
from monitors.charts.base import Goal, Program, Track
from monitors.jit import Cells, Routine, cells, part

# What the baseline sends after the inputs of version 1. Pairs are upwards and then downwards.
SURPRISE = auto.INPUTS
MOVE = SURPRISE + 2  # the move behind each surprise, in the sensor's units
WILD = MOVE + 2  # the surprise of the spread
FROZEN = WILD + 1  # and of a run of still readings
LEANING = FROZEN + 1  # its sign is the side on which a change may have begun
LEARNED = LEANING + 1  # 1 if the exact tracks are not to be used
# What the chart leaves for the baseline's next reading, since a budget in time differs between streams.
BUDGET = LEARNED + 1
LIMIT = BUDGET + 1
INPUTS = LIMIT + 1

# The tracks: two learned ones, and then those of version 1.
LEARNED_UP, LEARNED_DOWN, EXACT = range(3)
# The memory, after that of version 1: 1 if a learned track was at its limit, and their rest.
EVIDENCE, RESTING = range(EXACT + auto.LAST + 1, EXACT + auto.LAST + 3)
# The constants, after those of version 1.
H_SPREAD, H_LEARNED, ARL = range(2, 5)

#: A learned track grows e times with this much surprise, so a limit raised 1.5 times is 5 times as rare.
SOFTENING = 4.0
#: A surprise this far below the limit is no evidence.
NEAR = 1.5
#: A learned track falls by at most this share of its limit a reading, so that a cluster is one alarm.
FADE = 1 / 12
#: A learned track rests at this share of its limit while a change may be under way, which dates its onset.
ONSET = 0.01
#: Readings for which the learned tracks rest after a restart.
REST = 128
#: The surprise that keeps each budget on real sensors. A stream has some twenty statistics, and its future
#: is wilder than its past. No public stream is long enough to test a budget beyond 100,000, so
#: from there the limit rises slowly: the step that it takes grows fast with it.
SURPRISE_LIMITS = {1.0: 3.0, 1e3: 9.0, 1e4: 10.8, 1e5: 17.0, 1e7: 19.0, 1e15: 32.0}


@part
def _faded(track: float, surprise: float, h_learned: float, limit: float) -> float:
    near = surprise > h_learned - NEAR
    return max(track - FADE * limit, limit * math.exp((surprise - h_learned) / SOFTENING) if near else 0.0)


@Routine
def step(constants: Cells, state: Cells, sample: Cells, n: int, index: int) -> None:
    h, exact = constants[H_LEARNED], cells(state, EXACT)
    sample[BUDGET], sample[LIMIT] = constants[ARL], h
    learned = sample[LEARNED] > 0
    # A surprise outlasts a restart, so the tracks rest after one, or it would signal at every reading.
    restarted = (
        state[EVIDENCE] > 0
        and state[LEARNED_UP] + state[LEARNED_DOWN] + exact[auto.SPREAD] + exact[auto.STUCK] == 0
    )
    state[RESTING] = REST if restarted else max(state[RESTING] - 1, 0.0)
    awake = state[RESTING] == 0
    for side in range(2):
        leaning = ONSET * h * ((1 - 2 * side) * sample[LEANING] > 0)
        state[side] = max(_faded(state[side], sample[SURPRISE + side] * awake, h, h), leaning)
    signals = max(state[LEARNED_UP], state[LEARNED_DOWN]) >= h
    if learned:
        for track in range(auto.SPREAD):
            exact[track] = 0.0
        h_spread, h_stuck = constants[H_SPREAD], constants[auto.H_STUCK]
        exact[auto.SPREAD] = _faded(exact[auto.SPREAD], sample[WILD] * awake, h, h_spread)
        exact[auto.STUCK] = _faded(exact[auto.STUCK], sample[FROZEN] * awake, h, h_stuck)
        signals |= exact[auto.SPREAD] >= h_spread or exact[auto.STUCK] >= h_stuck
    else:
        advance(constants, exact, sample)
    state[EVIDENCE] = signals


class AdaptiveAuto(Auto, frozen=True, kw_only=True):
    """The exact limits of version 1, and the surprise at which a learned statistic signals."""

    version: ClassVar[int] = 2
    blueprint: ClassVar[str] = "adaptive:AdaptiveBlueprint"

    h_learned: float

    def program(self) -> Program:
        exact = super().program()
        learned = (
            Track("mean_up", self.h_learned, move=MOVE),
            Track("mean_down", self.h_learned, move=MOVE + 1),
        )
        arl = auto.MEAN_SHARE * math.exp(min(self.h, 100))
        constants = (*exact.constants, self.h_spread, self.h_learned, arl)
        return replace(
            exact,
            step=step,
            constants=constants,
            tracks=(*learned, *exact.tracks),
            dims=INPUTS,
            memory=exact.memory + 2,
        )

    @classmethod
    def design(cls, goal: Goal, **pinned: Any) -> Self:
        exact = Auto.design(goal, **pinned)
        h_learned = np.interp(
            math.log(goal.arl), np.log(list(SURPRISE_LIMITS)), list(SURPRISE_LIMITS.values())
        )
        return cls(**exact.params, h_learned=round(float(h_learned), 5))
