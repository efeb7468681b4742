"""All that the monitors can learn from a history whose readings are known to be healthy.

Regressions are fitted first, to stretches spread over all of it. Then an ordinary pipeline is fed the whole,
and each baseline is fitted again to a sample that is as large as memory allows. `auto` takes its first
readings for that and learns its records from the rest. A named chart takes stretches, as a regression does.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, partial

import numpy as np

from monitors.arrays import Bools, Floats, grown
from monitors.auto.history import accept
from monitors.bank.carry import count_from
from monitors.bank.schema import model_blocks
from monitors.baseline.base import LARGEST_VALUE, Baseline
from monitors.detector import from_history
from monitors.detector.baseline_settings import MOST_KEPT
from monitors.detector.calibration import Calibrated, CalibratedStream, name_of, packed
from monitors.detector.from_history import MOST_IN_ALARM, Ladder, Sample
from monitors.words import is_word
from streams.calibration.correction import Count
from streams.calibration.hindsight import Blocks
from streams.calibration.history import History, Stretch
from streams.offline.spool import EVER
from streams.pipeline.designs import blaming
from streams.pipeline.flow import Flow
from streams.pipeline.pipeline import Pipeline
from streams.pipeline.runner import MonitorRunner
from streams.pipeline.stages.base import Step
from streams.pipeline.state.alarm_counts import AlarmCounts

#: A stream with fewer readings than this, and than its `learn`, is left to learn as usual.
FEWEST_READINGS = 300
#: The readings of all the streams together that a sample holds, unless `learn` asks for more.
_SAMPLED = 3_000_000
#: A stretch of a sample has about this many readings of a stream, so that lags and cycles show in it.
_STRETCH = 500

#: How few readings a monitor's stream may be learned from.
Fewest = Callable[[MonitorRunner], int]


def few(runner: MonitorRunner) -> int:
    return min(FEWEST_READINGS, runner.bank.blueprint.learn)


class Learning:
    """Its `pipeline` has learned the history before `end`, `without` some stretches. No alarm is open."""

    def __init__(
        self,
        history: History,
        pipeline: Pipeline,
        end: int,
        without: Sequence[Stretch],
        fewest: Fewest,
        known: dict[str, Calibrated],
    ) -> None:
        """The regressions that are `known` are not fitted again."""
        self.pipeline, self._history, self._fewest = pipeline, history, fewest
        self._batches = partial(history.between, -EVER, end, without)
        self._share = history.share_before(end)
        #: By monitor: calibrations that have only the regressions, and the sums that show what is odd.
        self.relations = relations = self._relations(known)
        self.blocks = {
            name: Blocks(history, self._share, is_explained=runner.monitor.explained)
            for name, runner in pipeline.runners.items()
            if runner.bank.baseline.learn
        }
        self._refits = {
            name: _Refit(
                runner,
                self._size(runner),
                self._stretches(runner),
                partial(history.fit, name),
                fewest(runner),
            )
            for name, runner in pipeline.runners.items()
            if runner.bank.baseline.learn
        }
        counts = {name: Count(r.runner) for name, r in self._refits.items() if r.runner.bank.baseline.decider}
        for runner, flow in self._flows(pipeline, relations):
            if len(flow) and (name := runner.monitor.name) in self._refits:
                self._refits[name].chart(flow)
                self.blocks[name].add(flow, len(runner.bank))
                if name in counts:
                    counts[name].feed(flow)
        for name, refit in self._refits.items():
            refit.fit_the_rest((fewest if name in counts else self._fewest_in_stretches)(refit.runner))
        if named := {name: each for name, each in self._refits.items() if name not in counts}:
            self._raise_limits(named, relations)
        for name, count in counts.items():
            _accept(pipeline.runners[name], count.correction(), pipeline.rules.sharing)

    def calibrated(self) -> dict[str, Calibrated]:
        """As a file holds it, by monitor."""
        return {name: calibrated_of(runner) for name, runner in self.pipeline.runners.items()}

    def detectable(self, runner: MonitorRunner, row: int) -> float | None:
        """The lasting step that a stream which was learned would catch 9 times in 10."""
        sample = self._refits[runner.monitor.name].samples.get(row)
        if runner.bank.baseline.decider or sample is None:
            return runner.bank.view.smallest_step(row)
        return from_history.detectable(runner.bank, row, sample)

    def _size(self, runner: MonitorRunner) -> int:
        """The most readings of a stream in a sample."""
        room = _SAMPLED // (len(self._history.streams) * len(self.pipeline.runners))
        return max(min(room, MOST_KEPT), runner.bank.blueprint.learn)

    def _stretches(self, runner: MonitorRunner) -> Callable[[Flow], Bools]:
        """A test of which readings are in a sample that is spread over the history."""
        size, length = self._size(runner), self._history.usual_length * self._share
        if size >= length:
            return lambda flow: np.ones(len(flow), np.bool_)
        count, share = max(size // _STRETCH, 1), size / length
        starts = (np.arange(count) + (1 - share) / 2) / count
        edges = self._history.times_at(np.c_[starts, starts + share / count].ravel() * self._share) // 1000
        return lambda flow: edges.astype(np.float64).searchsorted(flow.microseconds, "right") % 2 == 1

    def _relations(self, known: dict[str, Calibrated]) -> dict[str, Calibrated]:
        pipeline = self._history.pipeline()
        stages = {
            name: stage for name in self.pipeline.runners if (stage := pipeline.runners[name].explaining)
        }
        pipeline.runners = {name: pipeline.runners[name] for name in stages}
        for name, stage in stages.items():
            runner, stage.explainer.learn = pipeline.runners[name], 1 << 28
            runner.stages.insert(runner.stages.index(stage), Step(_only, self._stretches(runner)))
        for _ in self._flows(pipeline, known) if stages else ():
            pass
        found = {}
        for name, stage in stages.items():
            runner, rows = pipeline.runners[name], range(len(pipeline.runners[name].bank))
            stage.explainer.fit_early(self._fewest_in_stretches(runner))
            streams = {
                name_of(*stream): CalibratedStream(b"", 1.0, 0.0, 0, relation)
                for row, stream in zip(rows, runner.stream_index.streams(np.array(rows, int)), strict=True)
                if (relation := stage.export(row))
            }
            streams |= known[name].streams if name in known else {}
            found[name] = Calibrated({}, streams, {}, stage.explainer.fields)
        return found

    def _fewest_in_stretches(self, runner: MonitorRunner) -> int:
        is_whole = self._size(runner) >= self._history.usual_length * self._share
        return self._fewest(runner) if is_whole else few(runner)

    def _flows(
        self, pipeline: Pipeline, relations: dict[str, Calibrated]
    ) -> Iterator[tuple[MonitorRunner, Flow]]:
        for name, runner in pipeline.runners.items():
            runner.bank.calibrated = relations.get(name)
        return pipeline.prepare(self._batches())

    def _raise_limits(self, refits: dict[str, "_Refit"], relations: dict[str, Calibrated]) -> None:
        """Raise the limits of named charts until the whole history is within their budgets."""
        ladders = {
            name: Ladder(refit.runner.bank, np.array(list(refit.samples), int), list(refit.samples.values()))
            for name, refit in refits.items()
            if refit.runner.bank.first_plan.arl < np.inf
        }
        pipeline = self._history.pipeline()
        pipeline.runners = {name: pipeline.runners[name] for name in ladders}
        for runner, flow in self._flows(pipeline, relations) if ladders else ():
            if len(flow):
                index = refits[runner.monitor.name].runner.stream_index
                rows = index.rows(index.names.ids(runner.stream_index.spans(np.arange(len(runner.bank)))))
                ladders[runner.monitor.name].feed(rows[flow.streams], _sample_of(runner, flow))
        for name, ladder in ladders.items():
            bank, rows = refits[name].runner.bank, np.array(list(refits[name].samples), int)
            for row, raised in zip(rows[:, None], ladder.raises(), strict=True):
                bank.start(row, bank.model(int(row[0])), raised=raised)


class _Refit:
    """Charts one monitor's readings, and fits each baseline again when its sample is complete."""

    def __init__(
        self,
        runner: MonitorRunner,
        size: int,
        spread: Callable[[Flow], Bools],
        fit: Callable[[Baseline, Floats], Floats],
        enough: float,
    ) -> None:
        self._enough = (
            enough if runner.bank.baseline.decider and enough < runner.bank.baseline.learn else np.inf
        )
        self.runner, self._fitted, bank = runner, fit, runner.bank
        #: What each stream of a named chart was fitted to.
        self.samples: dict[int, Sample] = {}
        # A stream that sends more often than most has more readings in the same stretches.
        self._size = size if bank.baseline.decider else 4 * size
        self._spread = None if bank.baseline.decider else spread
        self._parts: dict[int, list[Sample]] = defaultdict(list)
        self._counts = np.zeros(0, np.int64)
        self._learner = lru_cache(16)(partial(bank.blueprint.whole, bank.first_plan.chart))

    def chart(self, flow: Flow) -> None:
        bank, rows = self.runner.bank, flow.streams
        self._counts = grown(self._counts, len(bank))
        short = self._counts < self._size
        # A stream that has enough for a fit of its own is spared the bank's, which that would replace.
        spared = short & (self._counts >= self._enough)
        late = self._gather(flow, short) if short[rows].any() else np.zeros(len(flow), np.bool_)
        sent = ~(late | spared[rows])
        self.runner.chart(flow if sent.all() else flow.take(np.flatnonzero(sent)))
        if not self._spread:
            for row in np.flatnonzero(short & (self._counts == self._size)).tolist():
                self._fit(row)
        if late.any():
            self.runner.update(flow.take(np.flatnonzero(late)))

    def fit_the_rest(self, fewest: int) -> None:
        for row in [row for row in self._parts if self._counts[row] >= fewest]:
            self._fit(row)
        self._parts.clear()

    def _gather(self, flow: Flow, short: Bools) -> Bools:
        """Returns which readings follow the end of their stream's sample, and are to meet its new model."""
        readings, rows, baseline = _sample_of(self.runner, flow), flow.streams, self.runner.bank.baseline
        usable = (np.abs(readings.values) <= LARGEST_VALUE).all(axis=1)
        usable |= is_word(readings.values[:, 0]) & baseline.takes_words
        places = np.flatnonzero(usable & short[rows] & (self._spread(flow) if self._spread else True))
        places = places[np.argsort(rows[places], kind="stable")]
        ends = np.full(len(short), len(flow))
        for own in np.split(places, np.flatnonzero(np.diff(rows[places])) + 1) if len(places) else ():
            row = int(rows[own[0]])
            taken = own[: self._size - self._counts[row]]
            self._parts[row].append(readings.part(taken))
            self._counts[row] += len(taken)
            if self._counts[row] == self._size and not self._spread:
                ends[row] = taken[-1]
        late: Bools = np.arange(len(flow)) > ends[rows]
        return late

    def _fit(self, row: int) -> None:
        bank, stage = self.runner.bank, self.runner.explaining
        sample = Sample._make(map(np.concatenate, zip(*self._parts.pop(row), strict=True)))
        named = set(self.runner.monitor.drivers) - {"*"}
        if stage and named and not stage.export(row) and not is_word(sample.values[:, 0]).any():
            return
        with blaming(self.runner.monitor):
            learner = self._learner(len(sample.times))
            model = self._fitted(learner, from_history.gathered(learner, sample))
        bank.close(np.array([row]), "relearned")
        count_from(bank, np.array([row]), np.maximum(bank.view.count[[row]], len(sample.times)))
        bank.start(np.array([row]), model)
        if self._spread:
            self.samples[row] = sample


def calibrated_of(runner: MonitorRunner) -> Calibrated:
    """What a runner has learned of the streams that it is charting."""
    bank, view, stage = runner.bank, runner.bank.view, runner.explaining
    rows, streams = np.flatnonzero(view.charting & bool(bank.baseline.learn)), {}
    for row, stream in zip(rows.tolist(), runner.stream_index.streams(rows), strict=True):
        figures = float(view.raised[row]), float(view.pace[row]) / 1e6, int(view.count[row])
        relation = stage.export(row) if stage else None
        streams[name_of(*stream)] = CalibratedStream(packed(bank.model(row)), *figures, relation)
    blocks = model_blocks(bank.baseline.dims, bank.baseline.cells)
    kind = bank.blueprint.calibration_kind(bank.first_plan.chart)
    return Calibrated(kind, streams, blocks, stage.explainer.fields if stage else {}, bank.correction)


def _accept(runner: MonitorRunner, correction: float, sharing: tuple[str, ...]) -> None:
    """Make all that `auto` has seen normal, and give it the limits that its calibration will."""
    bank, view = runner.bank, runner.bank.view
    rows = np.flatnonzero(view.charting)
    kept_budget = view.exposure >= (1 - MOST_IN_ALARM) * (view.count - view.started)
    bank.close(rows, "relearned")
    bank.correction, runner.alarm_counts = correction, AlarmCounts()
    if runner.monitor.name in sharing:
        bank.sharers = len(sharing) * max(len(rows), 1)
    for row in rows[:, None]:
        model = bank.model(int(row[0]))
        accept(model[bank.baseline.decider_at :], bool(kept_budget[row[0]]))
        bank.start(row, model)


def _only(wanted: Callable[[Flow], Bools], flow: Flow) -> Flow:
    """The other readings are still heard as drivers."""
    return flow.take(np.flatnonzero(wanted(flow)))


def _sample_of(runner: MonitorRunner, flow: Flow) -> Sample:
    count, width = len(flow), runner.bank.baseline.side_values
    return Sample(
        values=flow.charted.reshape(count, -1),
        times=flow.times,
        groups=np.zeros(count) if flow.groups is None else flow.groups,
        sides=np.full((count, width), np.nan) if flow.sides is None else flow.sides.reshape(count, width),
    )
