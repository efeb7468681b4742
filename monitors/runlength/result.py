"""What every solver returns."""

from abc import ABC, abstractmethod
from typing import Literal

from numpy.typing import ArrayLike

from monitors.arrays import Floats
from monitors.errors import ChartError

#: Where the chart stands when the change comes: at its start (`zero`), long in control and without an
#: alarm (`steady`), or long in control and restarted after each false alarm (`cyclical`, Chung's GARL).
Start = Literal["zero", "steady", "cyclical"]


class RunLength(ABC):
    """The law of the number of samples up to and including the first signal."""

    #: How the figures were got, such as "integral equation", "markov chain" or "simulation".
    method: str
    #: The standard error of `arl`, if it was simulated.
    standard_error: float | None = None

    @property
    @abstractmethod
    def arl(self) -> float:
        """The mean."""

    @property
    @abstractmethod
    def sdrl(self) -> float:
        """The standard deviation."""

    @abstractmethod
    def survival(self, samples: ArrayLike) -> Floats:
        """The chance of no signal within each given number of samples."""

    @abstractmethod
    def _quantile(self, p: float) -> int: ...

    def quantile(self, p: float) -> int:
        """The least number of samples that holds a signal with chance `p` or more."""
        if not 0 < p < 1:
            raise ChartError(f"a quantile must lie between 0 and 1, not {p}")
        return self._quantile(p)

    @property
    def median(self) -> int:
        """The 50% quantile."""
        return self.quantile(0.5)
