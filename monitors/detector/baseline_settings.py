"""The `baseline` table of a monitor."""

from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from monitors.baseline.base import Baseline
from monitors.baseline.kinds.recognition import Period
from monitors.baseline.modelled import Level, Modelled, Pieces
from monitors.baseline.plain import AsSent, Given, Learned
from monitors.charts.base import Program
from monitors.detector.table import Table
from monitors.errors import ChartError

DEFAULT_LEARN = 1000
DEFAULT_CONFIDENCE = 0.9
#: A baseline that keeps its readings while it learns must fit, with room to spare, in one Kafka record.
MOST_KEPT = 25_000

_GIVEN = ("mean", "sd", "covariance")
_PIECES = ("level", "residuals", "normal_scores", "ties")
#: These act on limits, and so go with any baseline.
_ANY = ("feedback",)


class BaselineSettings(Table, frozen=True):
    """Learned from each stream's first readings or from history, or given."""

    learn: Annotated[int, Meta(ge=2, le=1_000_000)] | None = None
    mean: float | tuple[float, ...] | None = None
    sd: float | tuple[float, ...] | None = None
    covariance: tuple[tuple[float, ...], ...] | None = None
    calibration: Annotated[str, Meta(min_length=1)] | None = None
    estimator: Literal["pooled", "unbiased", "sbar", "range", "midrange", "trimmed", "median"] | None = None
    #: The pieces of a model. For `auto` they are on unless turned off, and for other charts the reverse.
    level: Level | None = None
    residuals: bool | None = None
    normal_scores: bool | None = None
    ties: bool | None = None
    cycle: Period | None = None
    #: The share of baselines for which the budget holds; false makes no allowance for their error.
    confidence: Annotated[float, Meta(ge=0.5, le=0.999)] | bool = True
    feedback: bool | None = None

    def __post_init__(self) -> None:
        keys = self._keys()
        if keys & set(_GIVEN):
            if keys - {*_GIVEN, *_ANY, "confidence"} - ({"level"} if self.level == "fixed" else set()):
                extra = min(keys - {*_GIVEN, *_ANY, "confidence"})
                raise ValueError(f"give either {extra}, which goes with learning, or both mean and sd")
            if self.mean is None or (self.sd is None) == (self.covariance is None):
                raise ValueError("give either learn, or both mean and sd (or covariance in place of sd)")
            self.given(whiten=False)
        if self.estimator and (pieces := keys.intersection(_PIECES)):
            raise ValueError(f"estimator is for a plain mean and sd, so it does not go with {min(pieces)}")

    @property
    def files(self) -> tuple[str, ...]:
        """Files that these settings name. The loader reads them, and they are stored with the config."""
        return (self.calibration,) if self.calibration else ()

    @property
    def coverage(self) -> float | None:
        """The confidence as a number, or None if there is no error to allow for or no wish to."""
        if self.mean is not None or self.confidence is False:
            return None
        return DEFAULT_CONFIDENCE if self.confidence is True else self.confidence

    def pieces(self, default: bool) -> Pieces | None:
        """The parts of the model to fit, or None for a plain mean and sd."""
        on = [default if key is None else key for key in (self.residuals, self.normal_scores, self.ties)]
        level = self.level or ("auto" if default else "fixed")
        return Pieces(on[0], on[1], on[2], level) if default or any(on) or level != "fixed" else None

    def for_program(self, program: Program, learn: int) -> Baseline:
        """The baseline of a chart that leaves the choice to these settings."""
        whiten, pieces = program.takes == "whitened", self.pieces(default=False)
        if program.takes == "raw":
            if unused := self._keys() - {*_ANY, *_GIVEN, "learn", "confidence"}:
                raise ChartError(f"the chart takes readings as sent, so baseline.{min(unused)} cannot apply")
            return AsSent(program.dims)
        if self.mean is not None:
            return self.given(whiten=whiten)
        if program.dims > 1 and (pieces or self.estimator or self.cycle):
            key = min(self._keys().intersection((*_PIECES, "estimator", "cycle")))
            raise ChartError(f"baseline.{key} is for one value a reading, not {program.dims}")
        if pieces:
            return Modelled(learn, pieces, self.coverage or 0.5)
        if self.estimator:
            from monitors.baseline.classical import Classical

            return Classical(learn, program.size, self.estimator)
        return Learned(learn, program.dims, n=program.size, whiten=whiten)

    def given(self, *, whiten: bool) -> Given:
        """The baseline that `mean` and `sd` or `covariance` state."""
        sd = 1.0 if self.sd is None else self.sd
        return Given(0.0 if self.mean is None else self.mean, sd, covariance=self.covariance, whiten=whiten)

    def _keys(self) -> set[str]:
        """The keys that were set."""
        return set(msgspec.to_builtins(self))
