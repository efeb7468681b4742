"""The blueprint of X-bar with R or S, and of individuals with a moving range."""

from msgspec.structs import replace

from monitors.baseline.base import Baseline
from monitors.charts.base import Chart
from monitors.charts.classic.paired import Paired
from monitors.detector.blueprint import Blueprint


class PairedBlueprint(Blueprint):
    """With no budget the sd is estimated as in the textbook, so that the limits are the ones people know.

    With a budget it is pooled, because that is the estimate whose error the limits allow for.
    """

    def learner(self, chart: Chart, readings: int) -> Baseline:
        assert isinstance(chart, Paired)
        baseline = self.settings.baseline
        if self._by_the_book:
            baseline = replace(baseline, estimator=chart.estimator)
        whole_subgroups = -(-readings // chart.n) * chart.n
        return baseline.for_program(chart.program(), whole_subgroups)

    def model_kind(self, chart: Chart) -> dict[str, object]:
        assert isinstance(chart, Paired)
        return super().model_kind(chart) | ({"estimator": chart.estimator} if self._by_the_book else {})

    @property
    def _by_the_book(self) -> bool:
        settings = self.settings
        chosen = settings.baseline.mean is not None or settings.baseline.estimator or self.pieces
        return not (chosen or settings.arl or settings.false_alarm_every)
