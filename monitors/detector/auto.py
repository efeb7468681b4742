"""The blueprint of `auto`, version 1: a model of each stream in front of one chart that they all share."""

import math

from monitors.baseline.auto import Tuned, TunedGiven
from monitors.baseline.base import Baseline
from monitors.baseline.plain import Given
from monitors.charts.base import Chart, Goal
from monitors.detector.blueprint import Blueprint
from monitors.errors import ChartError


class AutoBlueprint(Blueprint):
    """Every piece of the model is on unless it is turned off, and so is feedback."""

    models_streams = True

    def learner(self, chart: Chart, readings: int) -> Baseline:
        baseline = self.settings.baseline
        if baseline.estimator:
            raise ChartError("auto models each stream itself; drop baseline.estimator, or name a chart")
        if baseline.mean is not None:
            given = baseline.given(whiten=False)
            return self.known(given) if given.dims == 1 else given
        return baseline.cyclic(self.modelled(readings))

    def modelled(self, readings: int) -> Baseline:
        """The baseline that learns a model of each stream from `readings`."""
        return Tuned(readings, self.pieces, self.settings.shift, self.settings.baseline.coverage or 0.5)

    def known(self, given: Given) -> Baseline:
        """The baseline of streams whose mean and sd are given."""
        return TunedGiven(given, self.settings.shift)

    def takes(self, chart: Chart) -> dict[str, object]:
        return {"chart": chart.name, "shift": self.settings.shift}

    def design(self, arl: float) -> Chart:
        for key in ("fields", "subgroup_by", "scale"):
            if getattr(self.settings, key):
                suited = "gchis" if key == "fields" else "mv"
                raise ChartError(f"auto does not take {key}; name a chart that does, such as {suited}")
        if math.isinf(arl):
            raise ChartError("no budget: set false_alarm_every or arl")
        if arl <= 1:
            raise ChartError(f"the budget must be longer than one reading, not {arl:g}")
        return self.chart_type.design(Goal(arl), **self.settings.params)
