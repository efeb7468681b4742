"""The parameters of CUSUM M and V, from which its step, its run length and its design all work."""

import math
from typing import ClassVar, Literal

from monitors.charts import scores
from monitors.charts.base import Chart
from monitors.charts.cusum.transforms import STUDENT, LawName, Transform, named_transform
from monitors.charts.scores import require
from monitors.runlength.integral.joint import Sum
from monitors.runlength.laws import ROOT3

Watched = Literal["two", "upper", "lower", "none"]

#: The best reference values for a shift of 1 sd and a spread ratio of 1.5, in single readings.
USUAL_K, USUAL_K_V = 0.5, 0.25


class MVParameters(Chart, frozen=True, kw_only=True):
    """M has `k`, `h`, `sides` and `head_start`; V has the same names ending in `_v`.

    A chart runs if it has a limit. To design one alone, pin the other's sides to "none".
    """

    name: ClassVar[str] = "mv"

    k: float | None = None
    h: float | None = None
    sides: Watched = "two"
    head_start: float = 0.0
    k_v: float | None = None
    h_v: float | None = None
    #: "upper" unless the form is untruncated. The lower side catches a sensor that is stuck.
    sides_v: Watched | None = None
    head_start_v: float = 0.0
    n: int = 1
    form: Literal["reflected", "untruncated"] = "reflected"
    #: The in-control law of single readings.
    law: LawName = "normal"
    shape: float | None = None
    #: The paper's Student and Fisher transforms, for a baseline learned from m subgroups of n.
    m: int | None = None

    def __post_init__(self) -> None:
        scores.check_subgroup(self.n)
        require(self.law == "normal" or self.n == 1, "n", f"1 for the {self.law} law", self.n)
        require(self.m is None or 2 <= self.m <= 10**6, "m", "from 2 to 1,000,000", self.m)
        require(self.m is None or self.law == "normal", "m", f"left out for the {self.law} law", self.m)
        named_transform(self.law, self.shape)
        require(any(self.sums), "h or h_v", "given, for sides that are watched", self.h)
        for suffix, part, h in zip(("", "_v"), self.sums, (self.h, self.h_v), strict=True):
            require(part is not None or h is None, f"h{suffix}", f"left out if sides{suffix} is none", h)
            if part is not None:
                scores.check_limit(part.h, part.head_start, suffix)
                scores.check_reference(part.k, ROOT3, suffix)
                if not part.reflected:
                    require(part.k == 0, f"k{suffix}", "0 in the untruncated form", part.k)
                    require(len(part.signs) == 2, f"sides{suffix}", "two in the untruncated form", "one")

    @property
    def sums(self) -> tuple[Sum | None, Sum | None]:
        """M and V with their defaults filled in, or None for one that does not run."""
        reflected = self.form == "reflected"

        def part(sides: str, k: float | None, usual: float, h: float | None, head_start: float) -> Sum | None:
            if h is None or sides == "none":
                return None
            return Sum(sides, usual * reflected if k is None else k, h, head_start, reflected)

        sides_v = self.sides_v or ("upper" if reflected else "two")
        return (
            part(self.sides, self.k, USUAL_K, self.h, self.head_start),
            part(sides_v, self.k_v, USUAL_K_V, self.h_v, self.head_start_v),
        )

    @property
    def df(self) -> int:
        """The degrees of freedom of the baseline's variance, or 0 if it counts as known."""
        return 0 if self.m is None else self.m * (self.n - 1) or self.m - 1

    @property
    def transform(self) -> Transform:
        """What makes u of a full sample's mean."""
        if self.m is None:
            return named_transform(self.law, self.shape)
        return Transform(STUDENT, self.df, 1 / math.sqrt(1 + 1 / self.m))
