"""The blueprint of `auto`."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from monitors.auto import limits
from monitors.auto.baseline import AutoBaseline, AutoGiven, Explainers
from monitors.auto.chart import Watching
from monitors.baseline.base import Baseline
from monitors.charts.auto import Auto
from monitors.charts.base import Chart, Goal
from monitors.charts.parameters import build
from monitors.detector.blueprint import Blueprint
from monitors.detector.durations import seconds
from monitors.detector.kinds import zone_of
from monitors.errors import ChartError
from monitors.findings import Finding, note, warning

DAY, MONTH = 86400.0, 30 * 86400.0


class AutoBlueprint(Blueprint):
    """Every piece of the model is on unless it is turned off."""

    models_streams = True

    def learner(self, chart: Chart, readings: int) -> Baseline:
        settings, baseline = self.settings, self.settings.baseline
        if baseline.estimator:
            raise ChartError("auto models each stream itself; drop baseline.estimator, or name a chart")
        if baseline.mean is not None:
            if (given := baseline.given(whiten=False)).dims > 1:
                return given
            mean, sd = given.fit(np.zeros((1, 0)))[0, :2].tolist()
            return AutoGiven(mean, sd, settings.shift, zone_of(settings))
        confidence = baseline.coverage or 0.5
        return AutoBaseline(
            readings, self.pieces, settings.shift, confidence, self._explainers, zone_of(settings)
        )

    def takes(self, chart: Chart) -> dict[str, object]:
        return {"chart": chart.name, "shift": self.settings.shift}

    def chart(self, params: Mapping[str, Any]) -> Chart:
        return build(Watching, params)

    def design(self, arl: float) -> Chart:
        for key in ("fields", "subgroup_by", "scale"):
            if getattr(self.settings, key):
                suited = "gchis" if key == "fields" else "mv"
                raise ChartError(f"auto does not take {key}; name a chart that does, such as {suited}")
        if math.isinf(arl):
            raise ChartError("no budget: set false_alarm_every or arl")
        if arl <= 1:
            raise ChartError(f"the budget must be longer than one reading, not {arl:g}")
        exact = Auto.design(Goal(arl), **self.settings.params)
        return Watching(**exact.params, arl=arl, must_catch=self.settings.must_catch)

    def promise(self) -> list[Finding]:
        found = [*self._history(), note("plain_sight")]
        if self.settings.must_catch:
            found.append(note("must_catch", size=self.settings.must_catch))
        if self.settings.baseline.mean is not None:
            return [*found, note("assumes_textbook")]
        return [*found, self.outlook(self.settings.across)] + [note("feedback")] * self.policy.feedback

    def outlook(
        self, streams: int, interval: float | None = None, *, in_an_asset: float = 1, sharers: float = 1
    ) -> Finding:
        """What so many new streams are to expect once they are watched, if they are as real sensors are."""
        settings = self.settings
        pace = seconds(settings.interval) if settings.interval else interval or 1.0
        arl, age = self.plan(pace).arl * sharers, self.learn
        day, month = (
            streams * limits.expected_of_new(age, span / pace, arl, in_an_asset) for span in (DAY, MONTH)
        )
        needed = float(limits.history_needed(np.array([arl]), np.array([in_an_asset], float))[0])
        return forecast(
            streams, day, month, streams * MONTH / pace / arl, age * pace, needed * pace, interval=pace
        )

    @property
    def _explainers(self) -> Explainers | None:
        """What the expected value that follows each reading comes from, if it is to take one."""
        settings = self.settings
        if (
            not settings.explained or settings.baseline.cycle
        ):  # a cycle is one of what is left, so it goes between
            return None
        return "drivers" if set(settings.drivers) - {"*"} else "peers" if settings.peers else "siblings"


def forecast(
    streams: int, day: float, month: float, budgeted: float, history: float, needed: float, *, interval: float
) -> Finding:
    """The false incidents to expect in the next day and month, beside those `budgeted` for that month.

    `history` is the seconds that the streams have behind them, and `needed` those that would keep the budget.
    """
    figures = {"streams": streams, "day": day, "month": month, "budgeted": budgeted, "interval": interval}
    if needed > history and day > budgeted * DAY / MONTH:
        return warning("short_history", **figures, history=history, needed=needed)
    return note("outlook", **figures)
