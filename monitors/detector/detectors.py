"""The detectors of one monitor, one for each stream. They own their state and their limits."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from monitors.arrays import Ints
from monitors.bank import Bank, Plan
from monitors.bank.carry import Likeness
from monitors.bank.policy import grade_of
from monitors.detector.ahead import compile_ahead
from monitors.detector.blueprint import Blueprint
from monitors.detector.calibration import Calibrated, CalibratedStream
from monitors.detector.durations import spell
from monitors.errors import ChartError

log = logging.getLogger("shiftwatch")

#: By grade of interval: the chart's parameters, and the ARL that was asked for.
StoredPlans = dict[int, tuple[dict[str, Any], float]]


class Detectors(Bank):
    """A bank that is made from a blueprint, and begins with no streams.

    Once a stream has used limits they are stored, and never worked out again: it takes them from `stored`
    where it can, and designs the rest.
    """

    def __init__(
        self, blueprint: Blueprint, stored: StoredPlans | None = None, extras: Mapping[str, int] | None = None
    ) -> None:
        self.blueprint, known = blueprint, stored or {}

        def plan(interval: float) -> Plan:
            grade = grade_of(interval) if blueprint.by_interval else 0
            if grade not in known:
                return _nearest_plan(blueprint, interval)
            params, arl = known[grade]
            return Plan(blueprint.chart(params), arl)

        first = plan(1.0)
        baseline = blueprint.baseline(first.chart)
        if baseline.dims != (len(blueprint.settings.fields) or 1):
            raise ChartError(f"the chart takes {baseline.dims} values a reading; name as many in `fields`")
        if baseline.decider:
            compile_ahead()
        source = plan if blueprint.by_interval else first
        super().__init__(source, baseline, blueprint.policy, streams=0, extras=extras)
        self.calibrated = blueprint.calibrated

    @property
    def calibrated(self) -> Calibrated | None:
        """What history has taught of the streams that may come, and of the fleet."""
        return self._calibrated

    @calibrated.setter
    def calibrated(self, taught: Calibrated | None) -> None:
        self._calibrated, self.correction = taught, taught.correction if taught else 1.0

    @property
    def first_plan(self) -> Plan:
        """The plan of every stream or, if limits go by interval, of one that sends once a second."""
        return self.plans.by_grade[self.plans.first_grade]

    @property
    def stored_plans(self) -> StoredPlans:
        """The plans that have been used."""
        return {grade: (plan.chart.params, plan.arl) for grade, plan in sorted(self.plans.by_grade.items())}

    def seed(self, streams: Ints, taught: Sequence[CalibratedStream | None]) -> None:
        """Start those of the new `streams` whose models a calibration has."""
        shift = self.blueprint.settings.shift
        for stream, each in zip(streams[:, None], taught, strict=True):
            if each and each.model:
                models = each.cells[None].copy()
                if self.calibrated and self.calibrated.settings.get("shift") not in (None, shift):
                    self.baseline.retune(models, self.baseline)
                self.resume(stream, models, np.array([each.raised]), np.array([each.interval]))

    def likeness(self, old: "Detectors") -> Likeness:
        """What an edit from the settings of `old` has left as it was."""
        was, now = old.blueprint, self.blueprint
        same_chart = was.chart_type is now.chart_type and was.policy.after_alarm == now.policy.after_alarm
        tunings = {(each.settings.shift, each.settings.baseline.coverage) for each in (was, now)}
        return Likeness(now.shares_baselines_with(was), same_chart, now.designs_as(was), len(tunings) == 1)


def _nearest_plan(blueprint: Blueprint, interval: float) -> Plan:
    """The plan for `interval`, or else for the nearest that has one, so that no stream's pace stops a worker.

    The search ends at one second, whose plan every config is checked for.
    """
    name, usable = blueprint.settings.name, interval
    while True:
        try:
            plan = blueprint.plan(usable)
            break
        except ChartError:
            if usable == 1:
                raise
            usable = max(usable / 2, 1.0) if usable > 1 else min(usable * 2, 1.0)
    if usable != interval:
        log.warning(
            f"monitor {name!r} has no design for streams that send every {spell(interval)}; "
            f"they get that for {spell(usable)}, and {'fewer' if usable < interval else 'more'} false alarms"
        )
    return plan
