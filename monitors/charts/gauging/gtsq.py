"""GTSQ: GCHIS with Sigma estimated from `reference` in-control vectors (Chung 1985, section 7.2).

Live it is GCHIS on a learned covariance. One estimate serves every sample of a stream, so the scores are
dependent and a chain on F probabilities is wrong. Given the estimate, though, they are independent and the
chain is exact. The run length is therefore the mixture of those chains over simulated estimates.
"""

from typing import Any, ClassVar, Self

import numpy as np
from msgspec.structs import replace

from monitors.arrays import Floats
from monitors.charts.base import Goal
from monitors.charts.gauging.gchis import GCHIS
from monitors.errors import ChartError
from monitors.runlength.chain.bands import quadratic_form_bands
from monitors.runlength.chain.ladder import Ladder
from monitors.runlength.mixture import Mixture
from monitors.runlength.process import Process
from monitors.runlength.result import RunLength, Start
from monitors.runlength.sampler import Block, Sampler

ESTIMATES = 1000


class GTSQ(GCHIS, frozen=True, kw_only=True):
    """The gauged T-square chart. As in the thesis, the mean is taken to be known."""

    name: ClassVar[str] = "gtsq"
    allows_for_learning: ClassVar[bool] = True
    reference: int = 100

    @classmethod
    def implied(cls, learn: int | None) -> dict[str, Any]:
        return {"reference": learn} if learn else {}

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("dims", self.dims, 1, 30)
        self._check("reference", self.reference, self.dims + 2, 1e9)
        if self.scores:
            raise ChartError("gtsq learns from measurements; for ready-made scores use gchis")

    def exact(self, process: Process, start: Start) -> RunLength | None:
        if process != Process(process.shift, process.scale):
            return None
        lattice, laws = self.lattice(), self._laws(process)
        if start == "zero":
            chains = [lattice.chain(law) for law in laws]
        else:
            firsts = (lattice.chain(quiet).settled(start) for quiet in self._laws(Process()))
            chains = [lattice.chain(law, first) for law, first in zip(laws, firsts, strict=True)]
        return Mixture(chains, f"markov chains on {ESTIMATES} simulated covariance estimates")

    def source(self, process: Process) -> Sampler:
        return _Estimating(process, self.dims, self.reference)

    @classmethod
    def design(cls, goal: Goal, **pinned: Any) -> Self:
        """The GCHIS design, widened until the false-alarm rate, averaged over estimates, meets the goal."""
        known = super().design(goal, **pinned)
        found = known._raised(goal, "h" in pinned) if pinned.keys() & {"g1", "g2"} else known._widened(goal)
        # If a few unlucky estimates carry the whole rate, the sample of them says nothing of its size.
        if found is None or (rates := found._rates()[:, -1]).max() > 0.1 * rates.sum():
            raise ChartError(
                f"gtsq cannot hold an ARL of {goal.arl:g} on {known.reference} reference vectors;"
                " raise reference, or use gchis with a baseline"
            )
        return found

    def _widened(self, goal: Goal) -> Self | None:
        """The chart with both gauges moved out by one factor until it meets the goal."""
        from scipy.optimize import brentq

        def scaled(factor: float) -> Any:
            return replace(self, g1=round(self.g1 * factor, 6), g2=round(self.g2 * factor, 6))

        def excess(factor: float) -> float:
            return float(np.log(scaled(factor)._rates()[:, -1].mean() * goal.arl))

        if excess(1) <= 0:
            return self
        return scaled(brentq(excess, 1, 3, xtol=1e-5) + 1e-4) if excess(3) < 0 else None

    def _raised(self, goal: Goal, fixed: bool) -> Self | None:
        """The chart with the lowest limit that meets the goal, unless the limit is `fixed`."""
        highest = self if fixed else replace(self, h=min(5 * self.h, self.highest_limit / self.unit))
        enough = np.flatnonzero(highest._rates().mean(axis=0) * goal.arl <= 1)
        if not len(enough):
            return None
        return self if fixed else replace(self, h=round((int(enough[0]) + 1) / self.unit, 7))

    def _rates(self) -> Floats:
        """The false-alarm rate of each estimate (a row) at each limit up to the chart's."""
        ladder = Ladder(self.lattice())
        return np.array([1 / ladder.arls(law, ladder.top) for law in self._laws(Process())])

    def _laws(self, process: Process) -> Floats:
        """The chances of the three bands, a row for each estimate."""
        estimates = _estimates(np.random.default_rng(0), ESTIMATES, self.dims, self.reference)
        variances, axes = np.linalg.eigh(estimates)
        offsets = process.mean(self.dims) @ axes * np.sqrt(self.n) / process.scale
        return quadratic_form_bands(np.array(self.gauges) / process.scale**2, 1 / variances, offsets)


class _Estimating(Sampler):
    """Gives each stream an estimate of its own, and whitens the stream's readings by it."""

    def __init__(self, process: Process, dims: int, reference: int) -> None:
        super().__init__(process, dims)
        self.reference = reference

    def begin(self, rng: np.random.Generator, streams: int) -> Floats:
        whiteners = np.linalg.inv(np.linalg.cholesky(_estimates(rng, streams, self.dims, self.reference)))
        return np.hstack([super().begin(rng, streams), whiteners.reshape(streams, -1)])

    def draw(self, block: Block) -> Floats:
        whiteners = block.memory[:, -(self.dims**2) :].reshape(-1, self.dims, self.dims)
        return np.asarray(super().draw(block) @ whiteners.transpose(0, 2, 1))


def _estimates(rng: np.random.Generator, count: int, dims: int, reference: int) -> Floats:
    """Sample covariances of `reference` standard normal vectors, by Bartlett's decomposition."""
    roots = np.tril(rng.standard_normal((count, dims, dims)), -1)
    diagonal = np.arange(dims)
    roots[:, diagonal, diagonal] = np.sqrt(rng.chisquare(reference - 1 - diagonal, (count, dims)))
    return np.asarray(roots @ roots.transpose(0, 2, 1) / (reference - 1))
