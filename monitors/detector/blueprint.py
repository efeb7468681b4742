"""What a monitor's settings come to: a baseline, a policy, and a plan for each interval."""

import math
from collections.abc import Mapping
from dataclasses import asdict
from functools import partial
from typing import Any, ClassVar

import monitors
from monitors.bank import Plan, Policy
from monitors.baseline.base import Baseline
from monitors.baseline.kinds.wrapper import ByKind
from monitors.baseline.remainder import Remainder
from monitors.charts import chart_type
from monitors.charts.base import Chart
from monitors.charts.parameters import build, fields_of
from monitors.detector import calibration
from monitors.detector.baseline_settings import DEFAULT_LEARN, MOST_KEPT
from monitors.detector.calibration import Calibrated
from monitors.detector.durations import seconds
from monitors.detector.kinds import behind_cycle, by_kind
from monitors.detector.settings import DetectorSettings
from monitors.errors import ChartError
from monitors.findings import Finding, note, warning


class Blueprint:
    """All the statistics of one monitor. `blueprints.py` says which charts need a subclass.

    Making one is cheap; `plan` does the designing, once for each interval.
    """

    #: Whether kinds and the pieces of a model are on by default, and whether feedback is.
    models_streams: ClassVar[bool] = False
    feeds_back: ClassVar[bool] = False
    #: Whether its baseline takes any level, so that a counter's rate or an angle can be made one for it.
    charts_levels: ClassVar[bool] = True
    #: Whether each reading may bring a lot size, by `out_of`.
    takes_sizes: ClassVar[bool] = False

    def __init__(self, settings: DetectorSettings, calibrated: Calibrated | None, digest: str | None) -> None:
        self.settings, self.chart_type = settings, chart_type(settings.chart)
        #: Names the content of the calibration file, if there is one.
        self.digest = digest
        baseline = settings.baseline
        self.learn = baseline.learn or DEFAULT_LEARN
        self.pieces = baseline.pieces(default=self.models_streams)
        low = -math.inf if settings.low is None else settings.low
        high = math.inf if settings.high is None else settings.high
        usual = self.feeds_back and settings.after_alarm == "hold"
        feedback = usual if baseline.feedback is None else baseline.feedback
        self.policy = Policy(
            settings.after_alarm, settings.min_change, low, high, bool(settings.subgroup_by), feedback
        )
        #: Whether the limits wait for each stream's interval to be learned.
        self.by_interval = bool(settings.false_alarm_every and not settings.interval)
        self.calibrated = calibrated
        self._estimating = self.chart_type.allows_for_learning and baseline.mean is None
        self._plans: dict[float, Plan] = {}
        self._no_allowance: str | None = None

    def plan(self, interval: float = 1.0) -> Plan:
        """The chart for a stream that sends every `interval` seconds, unless the monitor states its own."""
        settings = self.settings
        arl = settings.arl or math.inf
        if settings.false_alarm_every:
            pace = seconds(settings.interval) if settings.interval else interval
            arl = seconds(settings.false_alarm_every) / pace
            if self.by_interval:
                arl = min(max(arl, 100), 1e15 / settings.across)  # no stream's pace may make the design fail
        arl *= settings.across
        if arl not in self._plans:
            self._plans[arl] = Plan(self.design(arl), arl)
        return self._plans[arl]

    def chart(self, params: Mapping[str, Any]) -> Chart:
        """The chart of a stored plan, from its `params`."""
        return build(self.chart_type, params)

    def baseline(self, chart: Chart) -> Baseline:
        """The baseline to put in front of `chart`, which is one of this blueprint's."""
        baseline = self.whole(chart, self.learn)
        if baseline.scratch >= baseline.learn > MOST_KEPT:
            raise ChartError(
                f"this baseline keeps its readings, so learn must be at most {MOST_KEPT:,}, not "
                f"{baseline.learn:,}; `shiftwatch calibrate` learns from more"
            )
        if self.calibrated:
            path, kind = str(self.settings.baseline.calibration), self.calibration_kind(chart)
            calibration.check(path, self.calibrated, kind, baseline.cells, baseline.dims)
        return baseline

    def learner(self, chart: Chart, readings: int) -> Baseline:
        """A baseline whose models are like those of `baseline`, but are learned from `readings`."""
        return self.settings.baseline.for_program(chart.program(), readings)

    def takes(self, chart: Chart) -> dict[str, object]:
        """What a baseline must know of the chart that it serves."""
        program = chart.program()
        return {"chart": f"one that takes {program.takes} readings", "n": program.size, "dims": program.dims}

    def model_kind(self, chart: Chart) -> dict[str, object]:
        """The settings that give the cells of a learned model their meaning."""
        baseline = self.settings.baseline
        kind = self.takes(chart) | {"cycle": baseline.cycle, "estimator": baseline.estimator}
        whole = self.whole(chart, self.learn)
        kind |= whole.declared.stated if isinstance(whole, ByKind) else {}
        return kind | (asdict(self.pieces) if self.pieces else {})

    def calibration_kind(self, chart: Chart) -> dict[str, object]:
        """And those that say what a calibration's streams are, and what explains them."""
        settings = self.settings
        stated = {"explained_by": list(settings.drivers), "baseline_per": settings.baseline_per}
        stated["peers"] = settings.peers
        return self.model_kind(chart) | {key: value for key, value in stated.items() if value}

    def shares_baselines_with(self, other: "Blueprint") -> bool:
        """Whether models that were learned, or half learned, under `other` serve here too."""
        return self._essence() == other._essence()

    def designs_as(self, other: "Blueprint") -> bool:
        """Whether the limits that were stored under `other` are the ones that this asks for."""
        return self.chart_type is other.chart_type and self.settings.designs_as(other.settings)

    def promise(self) -> list[Finding]:
        """What a person should know about how far the budget can be trusted, beyond the figures."""
        baseline, found = self.settings.baseline, self._history()
        if self.plan().chart.program().takes == "raw":
            return []
        if self._no_allowance:
            found.append(note("no_allowance", why=self._no_allowance))
        elif self._estimating:
            found.append(note("mean_as_exact"))
        elif baseline.coverage and math.isfinite(self.plan().arl):
            found.append(note("coverage", share=baseline.coverage))
        elif baseline.mean is None:
            found.append(note("baseline_as_exact"))
        modelled = baseline.mean is None and self.pieces
        found.append(note("assumes_baseline" if modelled else "assumes_textbook"))
        if self.policy.feedback:
            found.append(note("feedback"))
        return found

    def misfit(self, stream: str) -> list[Finding]:
        """What to say if its calibration has none of the streams that came, of which this is one."""
        if not (self.calibrated and self.calibrated.streams):
            return []
        path, known = self.settings.baseline.calibration, next(iter(self.calibrated.streams))
        return [warning("not_calibrated", path=path, known=known, seen=stream)]

    def design(self, arl: float) -> Chart:
        """The chart that false-alarms once in `arl` readings, or that is pinned if that is infinite."""
        settings = self.settings
        if settings.fields and "dims" not in fields_of(self.chart_type, ()):
            raise ChartError(f"{settings.chart} takes one value a reading; for fields, use gchis or uchis")
        params = self.chart_type.implied(self.learn if settings.baseline.mean is None else None)
        params |= ({"dims": len(settings.fields)} if settings.fields else {}) | settings.params
        if math.isinf(arl):
            try:
                return self.chart(params)
            except ChartError as error:
                raise ChartError(
                    f"no budget: set false_alarm_every or arl, or pin every limit ({error})"
                ) from None
        # A chart's budget counts samples. How many readings each spans is sure only once it is designed.
        field = fields_of(self.chart_type, ()).get("n")
        size = params.get("n", field.default if field else 1)
        span = size if isinstance(size, int) and size > 0 else 1
        chart = self._designed(arl / span, params)
        program = chart.program()
        if program.size + program.skip == span:
            return chart
        return self._designed(arl / (program.size + program.skip), params)

    def _history(self) -> list[Finding]:
        if not self.calibrated:
            return []
        count, path = len(self.calibrated.streams), self.settings.baseline.calibration
        return [note("calibrated", streams=count, path=path, digest=self.digest)]

    def _designed(self, samples: float, params: dict[str, Any]) -> Chart:
        settings = self.settings
        asked: dict[str, Any] = params | {"arl": samples, "shift": settings.shift, "scale": settings.scale}
        if (coverage := settings.baseline.coverage) and not self._estimating:
            try:
                return monitors.design(
                    settings.chart, baseline=self.learn, confidence=coverage, **asked
                ).chart
            except ChartError as error:
                self._no_allowance = str(error)
        return monitors.design(settings.chart, **asked).chart

    def whole(self, chart: Chart, readings: int) -> Baseline:
        """`learner`, behind what the kinds of its streams call for."""
        settings = self.settings
        if not self.charts_levels:
            return self._explained(chart, readings)
        if settings.explained and settings.baseline.cycle:  # the cycle is one of what the drivers leave
            return Remainder(partial(behind_cycle, partial(self.learner, chart), settings), readings)
        return by_kind(partial(self._explained, chart), readings, settings, self.models_streams)

    def _explained(self, chart: Chart, readings: int) -> Baseline:
        """`learner`, sent what the drivers leave of each reading, unless it takes expected values itself."""
        learner = self.learner(chart, readings)
        if not self.settings.explained or learner.side_values:
            return learner
        if not self.charts_levels:
            raise ChartError(f"explained_by is for measured levels, which {chart.name} does not chart")
        return Remainder(partial(self.learner, chart), readings)

    def _essence(self) -> tuple[object, ...]:
        baseline, chart = self.settings.baseline, self.plan().chart
        learner = self.whole(chart, self.learn)
        kind = self.model_kind(chart)
        kind.pop("shift", None)  # `Baseline.retune` sees to that
        shape = (type(learner), learner.cells, learner.scratch, self.learn)
        given = (baseline.mean, baseline.sd, baseline.covariance)
        return kind, shape, given, self.settings.drivers, bool(self.settings.peers)
