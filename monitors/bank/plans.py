"""A bank's plans, one for each grade of interval, as the tables that the kernel reads."""

from collections.abc import Callable, Iterable

import numpy as np

from monitors.arrays import Floats
from monitors.bank import layout as cell
from monitors.bank.events import SIDES
from monitors.bank.layout import Layout
from monitors.bank.loop import Shared
from monitors.bank.policy import GRADES, Plan, Policy, grade_of, interval_of
from monitors.baseline import levelling
from monitors.baseline.base import Baseline
from monitors.baseline.decider import NO_ALARM, Situation
from monitors.charts.base import Program, Side
from monitors.errors import ChartError

#: Readings from which a stream's interval is learned, at the least.
PACE_READINGS = 30


class Plans:
    """Asks for each plan when a stream first needs it. All must have the same tracks and sizes."""

    def __init__(self, source: Plan | Callable[[float], Plan], policy: Policy) -> None:
        self._source = source
        self.policy = policy
        self.by_interval = not isinstance(source, Plan)
        self.first_grade = grade_of(1.0) if self.by_interval else 0
        self.by_grade = {self.first_grade: self._make(self.first_grade)}
        self.program = self.by_grade[self.first_grade].chart.program()
        self.programs: dict[int, Program] = {}
        if policy.grouped and not self.program.ragged:
            raise ChartError("this chart needs subgroups of one size, so they cannot go by a field")
        guards: list[Side] = ["mean_down", "mean_up"] if policy.guarded else []
        self._guards = len(guards)
        self.sides = guards + [track.side for track in self.program.tracks]
        distinct = [False] * self._guards + [track.distinct for track in self.program.tracks]
        self._side_codes = np.array([*map(SIDES.index, self.sides), *distinct], np.float64)
        self.constants = np.zeros((GRADES, len(self.program.constants)))
        self.limits = np.full((GRADES, len(self.sides)), cell.GUARD_LIMIT)
        self.starts = np.zeros((GRADES, len(self.sides)))
        #: False alarms budgeted for each reading.
        self.rates = np.zeros(GRADES)
        self.warm_ups = np.zeros(GRADES)
        self.sharers = self.correction = 1.0
        self._shared: Shared | None = None
        self._terms = (self.sharers, self.correction)
        self.need([self.first_grade])

    def need(self, grades: Iterable[int]) -> None:
        """Fill the tables for `grades`."""
        for grade in set(grades) - self.programs.keys():
            plan = self.by_grade.get(grade) or self._make(grade)
            program = plan.chart.program()
            self.constants[grade] = program.constants
            self.limits[grade, self._guards :] = [track.limit for track in program.tracks]
            self.starts[grade, self._guards :] = [track.start for track in program.tracks]
            self.rates[grade], self.warm_ups[grade] = 1 / plan.arl, program.warm_up
            self.by_grade[grade], self.programs[grade] = plan, program

    def layout(self, baseline: Baseline, extra_cells: int) -> Layout:
        """The rows that these plans and `baseline` need."""
        program = self.program
        if baseline.inputs != program.dims:
            raise ChartError(
                f"the chart takes {program.dims} values a reading; the baseline gives {baseline.inputs}"
            )
        tracks, block = len(self.sides), cell.SUMS + 2 * baseline.dims + (baseline.followed_at > 0)
        parts = [
            tracks,
            program.memory,
            (self._guards if baseline.decider else tracks) * block,
            program.size * program.dims,
            levelling.MEANS + levelling.MEAN_CELLS * baseline.dims,
            baseline.cells,
            extra_cells,
        ]
        memory, evidence, sample, search, model, owner, width = (cell.HEADER + np.cumsum(parts)).tolist()
        return Layout(
            dims=baseline.dims,
            side_values=baseline.side_values,
            inputs=program.dims,
            guards=self._guards,
            tracks=tracks,
            size=program.size,
            skip=program.skip,
            calm=program.calm,
            learn=baseline.learn or PACE_READINGS * self.by_interval,
            memory_at=memory,
            evidence_at=evidence,
            block=block,
            sample_at=sample,
            levelling_at=search,
            model_at=model,
            level_at=model + baseline.level_at,
            followed_at=baseline.followed_at and model + baseline.followed_at,
            extras_at=owner,
            width=width,
            charted_at=baseline.charted_at and model + baseline.charted_at,
            seldom_read=baseline.seldom_read,
            takes_words=int(baseline.takes_words),
            ends_early=int(baseline.ends_early),
            decider_at=model + baseline.decider_at if baseline.decider else 0,
            news_at=sample + baseline.decider.news_at if baseline.decider else 0,
        )

    def shared(self, baseline: Baseline) -> Shared:
        """Everything that the kernel needs besides the rows."""
        if self._shared is None or self._terms != (self.sharers, self.correction):
            self._shared, self._terms = self._share(baseline), (self.sharers, self.correction)
        return self._shared

    def _share(self, baseline: Baseline) -> Shared:
        policy = self.policy
        return Shared(
            gather=baseline.gather.address,
            prepare=baseline.prepare.address,
            step=self.program.step.address,
            locate=baseline.decider.locate.address if baseline.decider else 0,
            restarts=policy.after_alarm == "restart",
            grouped=policy.grouped,
            feedback=policy.feedback,
            min_change=float(policy.min_change),
            low=float(policy.low),
            high=float(policy.high),
            sides=self._side_codes,
            baseline=np.array(baseline.constants, np.float64),
            constants=self.constants,
            limits=self.limits,
            starts=self.starts,
            rates=self.rates,
            warm_ups=self.warm_ups,
            regrades=self.by_interval,
            situation=self.situation(),
        )

    def situation(self) -> Floats:
        """A decider's `Situation`, with the terms that all its streams share."""
        restarts = self.policy.after_alarm == "restart"
        return np.array(
            Situation(
                NO_ALARM, 1, self.sharers, 1, 0, 0, 1, self.policy.min_change, restarts, self.correction
            ),
            float,
        )

    def _make(self, grade: int) -> Plan:
        return self._source if isinstance(self._source, Plan) else self._source(interval_of(grade))
