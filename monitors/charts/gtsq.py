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
from monitors.charts.gchis import GCHIS
from monitors.errors import ChartError
from monitors.runlength.bands import quadratic_form_bands
from monitors.runlength.mixture import Mixture
from monitors.runlength.process import Process
from monitors.runlength.result import RunLength, Start
from monitors.runlength.source import Block, Source

ESTIMATES = 1000


class GTSQ(GCHIS, frozen=True, kw_only=True):
    """The gauged T-square chart. As in the thesis, the mean is taken to be known."""

    name: ClassVar[str] = "gtsq"
    reference: int = 100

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

    def source(self, process: Process) -> Source:
        return _Estimating(process, self.dims, self.reference)

    @classmethod
    def design(cls, goal: Goal, **pinned: Any) -> Self:
        """The GCHIS design, widened until the false-alarm rate, averaged over estimates, meets the goal."""
        from scipy.optimize import brentq

        known = super().design(goal, **pinned)
        if not pinned.keys() & {"g1", "g2"}:

            def widened(factor: float) -> Self:
                return replace(known, g1=round(known.g1 * factor, 5), g2=round(known.g2 * factor, 5))

            if widened(4)._mean_rates()[-1] * goal.arl < 1:
                factor = brentq(lambda x: np.log(widened(x)._mean_rates()[-1] * goal.arl), 0.5, 4, xtol=1e-5)
                return widened(factor + 1e-4)
        else:
            highest = known if "h" in pinned else replace(known, h=5 * known.h)
            if len(enough := np.flatnonzero(highest._mean_rates() * goal.arl <= 1)):
                return (
                    known if "h" in pinned else replace(known, h=round((int(enough[0]) + 1) / known.unit, 7))
                )
        raise ChartError(
            f"gtsq cannot reach an ARL of {goal.arl:g} from {known.reference} reference vectors;"
            " raise reference, or pin less"
        )

    def _mean_rates(self) -> Floats:
        """The false-alarm rate over all estimates, at each step of the lattice up to the limit."""
        from monitors.runlength.ladder import Ladder

        ladder = Ladder(self.lattice())
        return np.asarray(
            np.mean([1 / ladder.arls(law, ladder.top) for law in self._laws(Process())], axis=0)
        )

    def _laws(self, process: Process) -> Floats:
        """The chances of the three bands, a row for each estimate."""
        estimates = _estimates(np.random.default_rng(0), ESTIMATES, self.dims, self.reference)
        variances, axes = np.linalg.eigh(estimates)
        offsets = process.mean(self.dims) @ axes * np.sqrt(self.n) / process.scale
        return quadratic_form_bands(np.array(self.gauges) / process.scale**2, 1 / variances, offsets)


class _Estimating(Source):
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
