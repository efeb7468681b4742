"""The data that a chart is imagined to run on."""

import math
from dataclasses import dataclass, replace
from typing import Literal, Self, get_args

import numpy as np

from monitors.arrays import Floats
from monitors.errors import ChartError
from monitors.runlength.arma import Arma

Noise = Literal["normal", "laplace", "contaminated", "cauchy"]

#: Beyond this a shift or a scale tells nothing new, and its square would near overflow in a long sum.
LARGEST = 1e100


@dataclass(frozen=True)
class Process:
    """Readings in baseline units. The default is the chart's own in-control model.

    `shift` moves the mean by that many standard deviations of one reading. For a multivariate chart it
    is the Mahalanobis distance, or one shift a component. `scale` multiplies the standard deviation.
    `phi` and `theta` give the noise memory, with Box and Jenkins' signs, and take the place of an ARMA
    chart's own. The series keeps unit variance, as it does against a learned baseline: for Chung's unit
    shocks, set `scale` to `Arma(phi, theta).sd`.
    """

    shift: float | tuple[float, ...] = 0.0
    scale: float = 1.0
    noise: Noise = "normal"
    phi: tuple[float, ...] = ()
    theta: tuple[float, ...] = ()
    #: King's fault: `shift` and `scale` act on the shocks, in their own sd, and creep into the readings.
    in_shocks: bool = False
    #: False starts a series with memory at its mean, as Chung did, and not in its stationary law.
    stationary: bool = True

    def __post_init__(self) -> None:
        shifts = (self.shift,) if isinstance(self.shift, float) else np.ravel(self.shift)
        if not all(abs(shift) <= LARGEST for shift in shifts):
            raise ChartError(f"shift must be finite and at most {LARGEST:g} in size, not {self.shift}")
        if not (math.isfinite(self.scale) and 1 / LARGEST <= self.scale <= LARGEST):
            raise ChartError(f"scale must be a positive finite ratio, not {self.scale}")
        if self.noise != "normal" and self.noise not in get_args(Noise):
            raise ChartError(f"noise must be one of {', '.join(get_args(Noise))}, not {self.noise!r}")
        if not self.independent:
            Arma(self.phi, self.theta)

    @property
    def independent(self) -> bool:
        """Whether readings have no memory beyond the chart's own model."""
        return not (self.phi or self.theta)

    @property
    def in_control(self) -> Self:
        """The same noise and memory before the change."""
        return replace(self, shift=0.0, scale=1.0)

    @property
    def unshifted(self) -> Self:
        """Just the noise, for a model that puts the shift into its own parameters."""
        return replace(self, shift=0.0)

    def mean(self, dims: int) -> Floats:
        """The shift of each of `dims` independent components. A distance goes along the first."""
        if np.ndim(self.shift) == 0:
            return np.append(self.shift, np.zeros(dims - 1))
        if np.size(self.shift) != dims:
            raise ChartError(f"shift {self.shift} must have one value for each of {dims} components")
        return np.array(self.shift, dtype=float)
