"""The blueprints of counts and of the gaps between events. Their baselines allow for their own error."""

import math
from collections.abc import Mapping
from typing import Any

import msgspec

from monitors.baseline.base import Baseline
from monitors.baseline.counts import Counting, CountRate, TunedCounts
from monitors.baseline.gaps import Gaps
from monitors.charts.base import Chart, Goal
from monitors.charts.classic.attributes import Attribute
from monitors.charts.counts.base import CountChart
from monitors.charts.counts.between import Between
from monitors.charts.counts.cusum import Poisson
from monitors.charts.parameters import build, fields_of
from monitors.detector.blueprint import Blueprint
from monitors.detector.learned_cusum import LearnedBinomial, LearnedPoisson
from monitors.errors import ChartError
from monitors.findings import Finding, note


class RateBlueprint(Blueprint):
    """What they share: a rate is all that is learned, so the keys of other baselines are refused."""

    charts_levels = False
    #: The parameter that gives the rate in advance.
    known_by = "rate"

    def takes(self, chart: Chart) -> dict[str, object]:
        params = chart.params
        shape = {key: params.get(key) for key in (self.known_by, "size")}
        return shape | {"chart": "one that takes counts", "confidence": self.settings.baseline.coverage}

    def promise(self) -> list[Finding]:
        coverage, found = self.settings.baseline.coverage, self._history()
        if self.known_by in self.settings.params:
            return [*found, note("rate_given", parameter=self.known_by)]
        if math.isinf(self.plan().arl) or not coverage:
            found.append(note("baseline_as_exact"))
        else:
            found.append(note("coverage", share=coverage))
        if self.policy.feedback:
            found.append(note("feedback"))
        return found

    def _check(self, arl: float) -> None:
        settings = self.settings
        if unused := set(msgspec.to_builtins(settings.baseline)) - {
            "learn",
            "confidence",
            "feedback",
            "calibration",
        }:
            raise ChartError(
                f"baseline.{min(unused)} does not apply to counts or gaps; a known {self.known_by} is "
                f"params.{self.known_by}"
            )
        for key in ("fields", "subgroup_by", "scale"):
            if getattr(settings, key):
                raise ChartError(f"{key} does not apply to counts or gaps")
        if settings.kind not in ("auto", "count"):
            raise ChartError(f"kind = {settings.kind!r} does not go with a chart of counts or gaps")
        if arl <= 1:
            raise ChartError(f"the budget must be longer than one reading, not {arl:g}")


class CountBlueprint(RateBlueprint):
    """Unless the rate and the size are known beforehand, a CUSUM finds its k and h for each stream."""

    takes_sizes = True

    def design(self, arl: float) -> Chart:
        self._check(arl)
        settings, params, kind = self.settings, self.settings.params, self._kind
        fields_of(kind, params)
        sized = "size" in params or not (kind.bounded or settings.out_of)
        if not (sized or settings.out_of):
            raise ChartError(
                f"{kind.name} needs the lot size: name its field with out_of, or give params.size "
                "(1 if each reading is one unit's pass or fail)"
            )
        pinned = params.keys() & {"k", "k_down", "h"}
        if issubclass(kind, Poisson) and not pinned:
            if math.isinf(arl):
                raise ChartError("no budget: set false_alarm_every or arl, or pin rate, k and h")
            if settings.out_of or "rate" not in params:
                return self.chart(params | {"arl": arl})
        elif issubclass(kind, Poisson) and "rate" not in params:
            raise ChartError(f"{min(pinned)} is in counts, so it needs a known rate too; or leave both out")
        return self.chart(params) if math.isinf(arl) else kind.design(Goal(arl, settings.shift), **params)

    def chart(self, params: Mapping[str, Any]) -> Chart:
        if "arl" in params:
            return build(LearnedBinomial if self._kind.bounded else LearnedPoisson, params)
        return build(self._kind, params)

    def learner(self, chart: Chart, readings: int) -> Baseline:
        assert isinstance(chart, CountChart)
        settings, textbook = self.settings, _has_sigma_limits(chart)
        size = None if settings.out_of else chart.size or 1.0
        counting = Counting(chart.bounded, size, chart.rate, settings.baseline.coverage, not textbook)
        if isinstance(chart, LearnedPoisson):
            return TunedCounts(counting, readings, settings.shift)
        return CountRate(counting, readings)

    def takes(self, chart: Chart) -> dict[str, object]:
        shift = self.settings.shift if isinstance(chart, LearnedPoisson) else None
        own = {"bounded": self._kind.bounded, "out_of": self.settings.out_of, "shift": shift}
        return super().takes(chart) | own | {"sigma limits": _has_sigma_limits(chart)}

    def promise(self) -> list[Finding]:
        chart, found = self.plan().chart, super().promise()
        if "rate" not in chart.params and not _has_sigma_limits(chart):
            found.append(note("dispersion_allowed"))
        return found

    @property
    def _kind(self) -> type[CountChart]:
        assert issubclass(self.chart_type, CountChart)
        return self.chart_type


class AutoCountBlueprint(CountBlueprint):
    """`auto` on counts. Poisson's variance is the larger, so it is safe for units in a lot too."""

    feeds_back = True

    def design(self, arl: float) -> Chart:
        if self.settings.params:
            raise ChartError(
                f"auto sets its own parameters; drop {', '.join(self.settings.params)}, or name a chart"
            )
        if math.isinf(arl):
            raise ChartError("no budget: set false_alarm_every or arl")
        return super().design(arl)

    @property
    def _kind(self) -> type[CountChart]:
        return Poisson


class GapBlueprint(RateBlueprint):
    """For `between`."""

    known_by = "mean"

    def design(self, arl: float) -> Chart:
        self._check(arl)
        if math.isinf(arl):
            return super().design(arl)
        return Between.design(Goal(arl, self.settings.shift), **self.settings.params)

    def learner(self, chart: Chart, readings: int) -> Baseline:
        assert isinstance(chart, Between)
        coverage = self.settings.baseline.coverage if self._has_budget else None
        return Gaps(readings, chart.mean, coverage, shorter=chart.sides == "lower")

    def takes(self, chart: Chart) -> dict[str, object]:
        own = {"chart": "one that takes gaps", "sides": chart.params["sides"], "budget": self._has_budget}
        return super().takes(chart) | own

    @property
    def _has_budget(self) -> bool:
        return bool(self.settings.arl or self.settings.false_alarm_every)


def _has_sigma_limits(chart: Chart) -> bool:
    return isinstance(chart, Attribute) and chart.limits == "sigma"
