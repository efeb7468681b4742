"""What a monitor's settings come to: a baseline, a policy, and a plan for each interval."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from msgspec import Meta

import monitors
from monitors.arrays import Ints
from monitors.bank import Bank, Plan, Policy
from monitors.baseline.base import Baseline
from monitors.baseline.plain import Given, Learned
from monitors.charts.base import Chart
from monitors.errors import ChartError
from streams.config.durations import seconds
from streams.config.table import Table

if TYPE_CHECKING:
    from streams.config.monitor import Monitor

DEFAULT_LEARN = 1000


class BaselineSettings(Table):
    """The `baseline` of a monitor: learned from each stream's first readings, or given."""

    learn: Annotated[int, Meta(ge=2, le=1_000_000)] | None = None
    mean: float | tuple[float, ...] | None = None
    sd: float | tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        if (self.mean is None) != (self.sd is None) or (self.learn and self.mean is not None):
            raise ValueError("give either learn, or both mean and sd")
        if self.mean is not None and not (np.isfinite(self.mean).all() and np.isfinite(self.sd or 0).all()):
            raise ValueError(f"mean ({self.mean}) and sd ({self.sd}) must be finite")
        if self.sd is not None and np.min(self.sd) <= 0:
            raise ValueError(f"sd must be above 0, not {self.sd}")

    @property
    def files(self) -> tuple[str, ...]:
        """Files that these settings name. The loader reads them, and they are stored with the config."""
        return ()


class Recipe:
    """All the statistics of one monitor. `files` holds the text of each of `BaselineSettings.files`.

    Making one is cheap; `plan` does the designing, once for each interval.
    """

    def __init__(self, monitor: "Monitor", files: Mapping[str, str]) -> None:
        self.monitor = monitor
        low = -math.inf if monitor.low is None else monitor.low
        high = math.inf if monitor.high is None else monitor.high
        self.policy = Policy(monitor.after_alarm, monitor.min_change, low, high, bool(monitor.subgroup_by))
        #: Whether the limits wait for each stream's interval to be learned.
        self.by_interval = bool(monitor.false_alarm_every and not monitor.interval)
        self._plans: dict[float, Plan] = {}

    def plan(self, interval: float = 1.0) -> Plan:
        """The chart for a stream that sends every `interval` seconds, unless the monitor states its own."""
        monitor = self.monitor
        arl = monitor.arl or math.inf
        if monitor.false_alarm_every:
            arl = seconds(monitor.false_alarm_every) / (
                seconds(monitor.interval) if monitor.interval else interval
            )
            if self.by_interval:
                arl = min(max(arl, 100), 1e15 / monitor.across)  # no stream's pace may make the design fail
        arl *= monitor.across
        if arl not in self._plans:
            self._plans[arl] = Plan(self._design(arl), arl)
        return self._plans[arl]

    def chart(self, params: Mapping[str, Any]) -> Chart:
        """The chart of a stored plan, from its `params`."""
        return monitors.chart(self.monitor.chart, **params)

    def baseline(self, chart: Chart) -> Baseline:
        """The baseline to put in front of `chart`, which is one of this recipe's."""
        settings, program = self.monitor.baseline, chart.program()
        if program.takes == "raw":
            return Given(np.zeros(program.dims), 1.0)
        if settings.mean is not None and settings.sd is not None:
            return Given(settings.mean, settings.sd)
        return Learned(settings.learn or DEFAULT_LEARN, program.dims)

    def shares_baselines_with(self, other: "Recipe") -> bool:
        """Whether models that were learned, or half learned, under `other` serve under this recipe too."""
        ours, theirs = self.plan().chart.program(), other.plan().chart.program()
        same_input = (ours.takes, ours.size, ours.dims) == (theirs.takes, theirs.size, theirs.dims)
        return same_input and self.monitor.baseline == other.monitor.baseline

    def seed(self, bank: Bank, streams: Ints, names: list[str]) -> None:
        """Start those of the new `streams` whose baselines are known from history."""

    def promise(self) -> list[str]:
        """What a person should know about how far the budget can be trusted, beyond the figures."""
        return []

    def _design(self, arl: float) -> Chart:
        monitor = self.monitor
        params = ({"dims": len(monitor.fields)} if monitor.fields else {}) | monitor.params
        if monitor.chart == "gchis":
            params.setdefault("dims", 1)
        if math.isinf(arl):
            try:
                return self.chart(params)
            except ChartError as error:
                raise ChartError(
                    f"no budget: set false_alarm_every or arl, or pin every limit ({error})"
                ) from None
        samples = arl / params.get("n", 1)
        return monitors.design(
            monitor.chart, arl=samples, shift=monitor.shift, scale=monitor.scale, **params
        ).chart
