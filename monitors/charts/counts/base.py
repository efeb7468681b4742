"""What the charts of counts share: a rate, a size, and the law that follows from them."""

import math
from typing import ClassVar, Literal

import numpy as np

from monitors.arrays import Floats
from monitors.baseline.counts import COUNT, INPUTS, MEAN
from monitors.charts.base import Chart
from monitors.charts.panels import Panel, panel
from monitors.charts.scores import require
from monitors.errors import ChartError
from monitors.runlength.counts import CountLaw
from monitors.runlength.laws import scalar_shift
from monitors.runlength.process import Process
from monitors.runlength.sampler import Sampler

#: The largest mean count, and ratio of standard deviations, for which a law is tabulated.
LARGEST_MEAN, LARGEST_SCALE = 1e9, 30.0


class CountChart(Chart, frozen=True, kw_only=True):
    """`rate` is the mean count for one unit of `size`, which is a lot size or an exposure.

    A run length is for readings of that one size. A shift is in sd of such a count, and a `scale` makes the
    counts vary more or less than their law says.
    """

    #: Whether it counts units in a lot (binomial), and not events in an exposure (Poisson).
    bounded: ClassVar[bool] = False

    rate: float | None = None
    size: float | None = None

    def __post_init__(self) -> None:
        rate, size = self.rate, self.size
        if size is not None:
            whole = size >= 1 and float(size).is_integer()
            require(1e-100 < size < 1e100, "size", "positive and finite", size)
            require(whole or not self.bounded, "size", "a whole number of units", size)
        if rate is not None:
            require(0 < rate < 1 or not self.bounded, "rate", "a share between 0 and 1, such as 0.02", rate)
            require(
                0 < rate * (size or 1) <= LARGEST_MEAN, "rate times size", "above 0 and at most 1e9", rate
            )

    @property
    def has_law(self) -> bool:
        """Whether the parameters say enough for a run length."""
        return self.rate is not None and (self.size is not None or not self.bounded)

    @property
    def takes(self) -> Literal["standardised", "raw"]:
        """With a known rate there is no baseline to learn."""
        return "standardised" if self.rate is None else "raw"

    def law(self, process: Process) -> CountLaw:
        """The law of one count."""
        if self.rate is None or not self.has_law:
            needed = "rate and size, such as rate=0.02 size=500" if self.bounded else "rate, such as rate=3.5"
            raise ChartError(f"{self.name}: a run length needs the counts' {needed}")
        require(
            process.scale <= LARGEST_SCALE, "the scale of counts", f"at most {LARGEST_SCALE:g}", process.scale
        )
        size = self.size or 1.0
        sd = math.sqrt(self.rate * size * (1 - self.rate * self.bounded))
        most = size if self.bounded else math.inf
        mean = min(
            max(self.rate * size + scalar_shift(process) * sd, 0.0), most * (1 - 1e-12), 2 * LARGEST_MEAN
        )
        return CountLaw(mean, process.scale**2 * (1 - mean / most), most)

    def readings(self, noise: Floats, process: Process) -> Floats:
        counts = self.law(process).from_normal(noise[..., 0])
        sent = np.full((*counts.shape, INPUTS), [0, self.size or 1, self.rate, self.rate, 1], float)
        sent[..., COUNT] = counts
        return sent

    def source(self, process: Process) -> Sampler:
        return Sampler(process, 1, self.readings)

    def panels(self, samples: Floats, model: Floats, sizes: Floats | None = None) -> tuple[Panel, ...]:
        """Counts about their mean, or rates if each has its own size. A sum sets no limit on one count."""
        if sizes is None:
            return (panel("Count", samples[:, 0], model[MEAN], np.nan, np.nan),)
        title = "Share of the lot" if self.bounded else "Count for each unit"
        return (panel(title, np.where(sizes > 0, samples[:, 0], np.nan), model[MEAN], np.nan, np.nan),)
