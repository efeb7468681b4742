"""The data that a chart is imagined to run on."""

from dataclasses import dataclass
from typing import Literal

Noise = Literal["normal", "laplace", "contaminated", "cauchy"]


@dataclass(frozen=True)
class Process:
    """Readings in baseline units. The default is the chart's own in-control model.

    `shift` moves the mean by that many standard deviations of one reading. For a multivariate chart it
    is the Mahalanobis distance, or one shift a component. `scale` multiplies the standard deviation.
    `phi` and `theta` give the noise memory, with Box and Jenkins' signs.
    """

    shift: float | tuple[float, ...] = 0.0
    scale: float = 1.0
    noise: Noise = "normal"
    phi: tuple[float, ...] = ()
    theta: tuple[float, ...] = ()

    @property
    def independent(self) -> bool:
        """Whether readings have no memory beyond the chart's own model."""
        return not (self.phi or self.theta)
