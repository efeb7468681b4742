"""The CUSUM of the gaps between rare events (Vardeman and Ray 1985), which does the job of a t or g chart.

A reading is the time, or the number of units, since the last event. With x that over the mean gap, the lower
side is C = max(0, C + k - x), which finds events that come more often. The upper is C = max(0, C + x - k).
"""

import math
from typing import Any, ClassVar, Literal, Self

import numpy as np
from msgspec.structs import replace
from scipy import special

from monitors.arrays import Floats
from monitors.baseline.gaps import GAP, INPUTS, MEAN, WEIGHT
from monitors.charts import scores
from monitors.charts.base import Chart, Goal, Program
from monitors.charts.panels import Panel, panel
from monitors.charts.solving.search import OPEN, draft, meet_budget, short
from monitors.jit import Cells, Routine
from monitors.runlength.integral.page import SIGNS, page_run_length
from monitors.runlength.laws import Gamma, scalar_shift
from monitors.runlength.process import Process
from monitors.runlength.result import RunLength, Start
from monitors.runlength.sampler import Sampler

SIGN, K = range(2)


@Routine
def step(constants: Cells, state: Cells, sample: Cells, n: int, index: int) -> None:
    state[0] = max(0.0, state[0] + constants[SIGN] * (sample[GAP] - constants[K]) * sample[WEIGHT])


class Between(Chart, frozen=True, kw_only=True):
    """`k` and `h` are in mean gaps. `mean` is the mean gap, if it is known and not to be learned.

    A shift of s makes gaps 1 + s times as long, and one of -s makes events 1 + s times as frequent.
    """

    name: ClassVar[str] = "between"

    k: float
    h: float
    sides: Literal["lower", "upper"] = "lower"
    mean: float | None = None

    def __post_init__(self) -> None:
        scores.check_reference(self.k)
        scores.check_limit(self.h)
        scores.require(
            self.mean is None or 1e-100 < self.mean < 1e100, "mean", "positive and finite", self.mean
        )

    def program(self) -> Program:
        tracks = scores.tracks(scores.MEAN_SIDES, self.sides, self.h)
        return Program(
            step,
            (*SIGNS[self.sides], self.k),
            tracks,
            dims=INPUTS,
            takes="raw" if self.mean else "standardised",
        )

    def readings(self, noise: Floats, process: Process) -> Floats:
        law, logs = _law(process), special.log_ndtr(-noise[..., 0])
        gaps = -logs if law.shape == 1 else special.gammainccinv(law.shape, np.exp(np.maximum(logs, -700)))
        return np.stack([gaps * law.scale, np.ones_like(gaps)], axis=-1)

    def source(self, process: Process) -> Sampler:
        return Sampler(process, 1, self.readings)

    def exact(self, process: Process, start: Start) -> RunLength | None:
        if not process.independent or process.noise != "normal":
            return None
        k = SIGNS[self.sides][0] * self.k
        return page_run_length(_law(process), k, self.h, self.sides, start=start, before=Gamma(1.0, 1.0))

    def panels(self, samples: Floats, model: Floats, sizes: Floats | None = None) -> tuple[Panel, ...]:
        return (panel("Gap since the last event", samples[:, 0], model[MEAN], np.nan, np.nan),)

    @classmethod
    def design(cls, goal: Goal, **pinned: Any) -> Self:
        """k makes the sum a likelihood ratio."""
        chart = draft(cls, {"k": 1.0, "h": OPEN}, pinned)
        sign = SIGNS[chart.sides][0]
        ratio = (1 + scores.target_shift(goal.shift, 1)) ** sign
        if "k" not in pinned:
            chart = replace(chart, k=short(math.log(ratio) / (1 - 1 / ratio)))
        return meet_budget(chart, goal.arl, pinned, math.log(goal.arl) / abs(1 - 1 / ratio), k_sign=int(sign))


def _law(process: Process) -> Gamma:
    shift = scalar_shift(process)
    mean = 1 + shift if shift >= 0 else 1 / (1 - shift)
    return Gamma(process.scale**-2, mean * process.scale**2)
