"""What a monitor's settings come to: a baseline, a policy, and a plan for each interval."""

import math
from collections.abc import Mapping
from dataclasses import asdict
from functools import cached_property
from typing import TYPE_CHECKING, Any

import msgspec
import numpy as np

import monitors
from monitors.arrays import Ints
from monitors.bank import Bank, Plan, Policy
from monitors.baseline.base import Baseline
from monitors.charts.auto import Auto
from monitors.charts.base import Chart, Goal
from monitors.errors import ChartError
from streams.config import calibration
from streams.config.baseline import DEFAULT_LEARN, MOST_KEPT, BaselineSettings
from streams.config.durations import seconds

if TYPE_CHECKING:
    from streams.config.monitor import Monitor

__all__ = ["BaselineSettings", "Recipe"]


class Recipe:
    """All the statistics of one monitor. `files` holds the text of each of `BaselineSettings.files`.

    Making one is cheap; `plan` does the designing, once for each interval.
    """

    def __init__(self, monitor: "Monitor", files: Mapping[str, str]) -> None:
        self.monitor = monitor
        self._settings = settings = monitor.baseline
        self._auto = monitor.chart == Auto.name
        self._learn = settings.learn or DEFAULT_LEARN
        low = -math.inf if monitor.low is None else monitor.low
        high = math.inf if monitor.high is None else monitor.high
        usual = self._auto and monitor.after_alarm == "hold"
        feedback = usual if settings.feedback is None else settings.feedback
        self.policy = Policy(
            monitor.after_alarm, monitor.min_change, low, high, bool(monitor.subgroup_by), feedback
        )
        #: Whether the chart's own design allows for a learned covariance.
        self._estimating = monitor.chart == "gtsq" and settings.mean is None
        #: Whether the limits wait for each stream's interval to be learned.
        self.by_interval = bool(monitor.false_alarm_every and not monitor.interval)
        self._history = files.get(settings.calibration or "")
        #: Names the content of the calibration file, if there is one.
        self.digest = None if self._history is None else calibration.digest(self._history)
        self._plans: dict[float, Plan] = {}
        self._no_allowance: str | None = None

    def plan(self, interval: float = 1.0) -> Plan:
        """The chart for a stream that sends every `interval` seconds, unless the monitor states its own."""
        monitor = self.monitor
        arl = monitor.arl or math.inf
        if monitor.false_alarm_every:
            pace = seconds(monitor.interval) if monitor.interval else interval
            arl = seconds(monitor.false_alarm_every) / pace
            if self.by_interval:
                arl = min(max(arl, 100), 1e15 / monitor.across)  # no stream's pace may make the design fail
        arl *= monitor.across
        if arl not in self._plans:
            self._plans[arl] = Plan(self._design_auto(arl) if self._auto else self._design(arl), arl)
        return self._plans[arl]

    def chart(self, params: Mapping[str, Any]) -> Chart:
        """The chart of a stored plan, from its `params`."""
        return msgspec.convert(params, Auto) if self._auto else monitors.chart(self.monitor.chart, **params)

    def baseline(self, chart: Chart) -> Baseline:
        """The baseline to put in front of `chart`, which is one of this recipe's."""
        baseline = self.learner(chart, self._learn)
        if baseline.scratch >= baseline.learn > MOST_KEPT:
            raise ChartError(
                f"this baseline keeps its readings, so learn must be at most {MOST_KEPT:,}, not "
                f"{baseline.learn:,}; `shiftwatch calibrate` learns from more"
            )
        if self._calibrated:
            path, kind = str(self._settings.calibration), self.model_kind(chart)
            calibration.check(path, self._calibrated, kind, baseline.cells, baseline.dims)
        return baseline

    def learner(self, chart: Chart, readings: int) -> Baseline:
        """A baseline whose models are like those of `baseline`, but are learned from `readings`."""
        if self._auto:
            return self._settings.for_auto(self.monitor.shift, readings)
        return self._settings.for_named(chart.program(), readings)

    def model_kind(self, chart: Chart) -> dict[str, object]:
        """The settings that give the cells of a learned model their meaning."""
        program, pieces = chart.program(), self._settings.pieces(default=self._auto)
        kind: dict[str, object] = {
            "chart": "auto" if self._auto else f"one that takes {program.takes} readings"
        }
        kind |= {"shift": self.monitor.shift} if self._auto else {"n": program.size, "dims": program.dims}
        kind |= {"cycle": self._settings.cycle, "estimator": self._settings.estimator}
        return kind | (asdict(pieces) if pieces else {})

    def shares_baselines_with(self, other: "Recipe") -> bool:
        """Whether models that were learned, or half learned, under `other` serve under this recipe too."""

        def essence(recipe: Recipe) -> tuple[object, ...]:
            settings, kind = recipe._settings, recipe.model_kind(recipe.plan().chart)
            # A model allows for its own error, whereas a plain baseline leaves that to the limits.
            coverage = settings.coverage if "level" in kind else None
            return (
                kind,
                recipe._learn,
                settings.mean,
                settings.sd,
                settings.covariance,
                coverage,
                recipe.digest,
            )

        return essence(self) == essence(other)

    def seed(self, bank: Bank, streams: Ints, names: list[str]) -> None:
        """Start those of the new `streams` whose baselines are known from history."""
        known = self._calibrated.streams if self._calibrated else {}
        if found := [known[name] for name in names if name in known]:
            models, raised, intervals = zip(*((s.model, s.raised, s.interval) for s in found), strict=True)
            seeded = streams[[name in known for name in names]]
            bank.resume(seeded, np.array(models), np.array(raised), np.array(intervals))

    def promise(self) -> list[str]:
        """What a person should know about how far the budget can be trusted, beyond the figures."""
        settings, lines = self._settings, []
        if self.plan().chart.program().takes == "raw":
            return []
        if self._calibrated:
            count = len(self._calibrated.streams)
            lines.append(f"{count:,} streams start from {settings.calibration} ({self.digest}); others learn")
        if self._no_allowance:
            lines.append(f"the limits take the learned baseline as exact: {self._no_allowance}")
        elif self._estimating:
            lines.append("the budget holds on average over learned covariances, and takes the mean as exact")
        elif settings.coverage and math.isfinite(self.plan().arl):
            lines.append(f"the budget holds for {100 * settings.coverage:g}% of baselines")
        elif settings.mean is None:
            lines.append(
                "the limits take the learned baseline as exact, so a short one gives more false alarms"
            )
        if settings.mean is None and settings.pieces(default=self._auto):
            lines.append(
                "the budget is for a stream that goes on as in its baseline; real sensors can exceed it"
            )
        else:
            lines.append("the budget is for readings that behave as the chart assumes; few real sensors do")
        if self.policy.feedback:
            lines.append("a stream that outspends its budget has its limits raised, up to 3 times")
        return lines

    @cached_property
    def _calibrated(self) -> calibration.Calibrated | None:
        if self._history is None:
            return None
        if self.monitor.baseline_per:
            raise ChartError("a calibration has one baseline a stream, so it does not go with baseline_per")
        return calibration.decode(str(self._settings.calibration), self._history, self.monitor.name)

    def _design_auto(self, arl: float) -> Chart:
        monitor = self.monitor
        for key in ("fields", "subgroup_by", "scale"):
            if getattr(monitor, key):
                suited = "gchis" if key == "fields" else "mv"
                raise ChartError(f"auto does not take {key}; name a chart that does, such as {suited}")
        if math.isinf(arl):
            raise ChartError("no budget: set false_alarm_every or arl")
        if arl <= 1:
            raise ChartError(f"the budget must be longer than one reading, not {arl:g}")
        return Auto.design(Goal(arl), **monitor.params)

    def _design(self, arl: float) -> Chart:
        monitor = self.monitor
        params = ({"dims": len(monitor.fields)} if monitor.fields else {}) | monitor.params
        if monitor.chart == "gchis":
            params.setdefault("dims", 1)
        if self._estimating:
            params.setdefault("reference", self._learn)
        if math.isinf(arl):
            try:
                return self.chart(params)
            except ChartError as error:
                raise ChartError(
                    f"no budget: set false_alarm_every or arl, or pin every limit ({error})"
                ) from None
        size = params.get("n", 1)
        goal = {"arl": arl / size if isinstance(size, int) and size > 0 else arl, "shift": monitor.shift}
        asked: dict[str, Any] = params | goal | {"scale": monitor.scale}
        if (coverage := self._settings.coverage) and not self._estimating:
            try:
                return monitors.design(
                    monitor.chart, baseline=self._learn, confidence=coverage, **asked
                ).chart
            except ChartError as error:
                self._no_allowance = str(error)
        return monitors.design(monitor.chart, **asked).chart
