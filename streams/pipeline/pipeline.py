"""All the monitors of one log. Its state and signals are a pure function of what it is given, in order."""

import logging
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from msgspec import structs

from monitors.arrays import NO_TIME, Bools, Ints
from monitors.baseline.base import LARGEST_VALUE
from monitors.detector.detectors import StoredPlans
from monitors.detector.durations import seconds
from monitors.words import is_word
from streams.config.monitor import Monitor
from streams.config.resolved import ResolvedMonitor, ResolvedMonitors, Route, resolve_after
from streams.config.settings import Rules
from streams.formats.columns import FULL_NAME, Readings, Reject
from streams.formats.messages.source import repeat_readings
from streams.pipeline.announce import announce, announce_closed
from streams.pipeline.assets import Assets
from streams.pipeline.batch import Batch, Forwarded, Tally, Where
from streams.pipeline.designs import blaming, shared_blueprint
from streams.pipeline.expiry import expire
from streams.pipeline.flow import Flow
from streams.pipeline.joins.watermarks import Watermarks
from streams.pipeline.reconfigure import copy, copy_joins
from streams.pipeline.routing import Remote, Routed, loose_records, route
from streams.pipeline.runner import MonitorRunner, Observer
from streams.pipeline.stages.base import Found
from streams.pipeline.state.alarm_counts import AlarmCounts
from streams.pipeline.state.log_clock import LogClock
from streams.pipeline.state.names import Names
from streams.pipeline.state.namesakes import Namesakes
from streams.pipeline.state.parcels import Parcel, Piece
from streams.pipeline.state.room import NAME_OVERHEAD, Room
from streams.pipeline.verdicts import Judgement, Lessons, judge
from streams.signals import Signal

log = logging.getLogger("shiftwatch")

#: Names that no monitor keeps are remembered, to save matching them again: a few, or many if there is room.
_FEW_SPARE_NAMES, _MOST_SPARE_NAMES = 1000, 250_000
#: The readings in a step while a crowd of explained streams begins or ends its learning.
_CROWDED_STEP = 4096
#: What it takes to remember which stream has a short name.
_NAMESAKE_BYTES = 2 * NAME_OVERHEAD


class Output(NamedTuple):
    """What came of a batch."""

    signals: list[Signal]
    #: The batch's own, and the pipeline's.
    rejects: list[Reject]
    #: The readings that must be charted on other partitions.
    remote: list[Remote]


class Pipeline:
    """Readings in, signals out. `topic` says which source of `rules` feeds it."""

    def __init__(
        self,
        rules: Rules,
        topic: str,
        tally: Tally,
        settled: ResolvedMonitors | None = None,
        plans: Mapping[str, StoredPlans] | None = None,
    ) -> None:
        self.rules = rules
        self.topic = topic
        self.tally = tally
        self.log_clock = LogClock()
        #: Set when streams were dropped or settings changed, which only a full snapshot can record.
        self.reshaped = True
        self.room = Room()
        self.assets = Assets(Names(), rules, self.room)
        self._names_seen = self._names_vouched = 0
        #: Called before a batch with a new name is fed. If it raises, the batch has changed nothing.
        self.before_new_names: Callable[[], None] = lambda: None
        self.marks = Watermarks()
        self.namesakes = Namesakes()
        self.lessons = Lessons()
        self.alarm_counts: dict[str, AlarmCounts] = {}
        #: What edits have taken from streams, and the pieces of parcels that are on their way here.
        self.shelf: list[Parcel] = []
        self.inbox: list[Piece] = []
        self.observer: Observer | None = None
        settled, plans = settled or resolve_after(rules, Rules(), {}), plans or {}
        self.runners = {
            m.name: self._runner(m, settled.get(m.name, ResolvedMonitor()), plans.get(m.name, {}))
            for m in rules.monitors
        }

    @property
    def clock(self) -> int:
        """The log's time at its last reading, in nanoseconds."""
        return self.log_clock.now

    @property
    def names(self) -> Names:
        return self.assets.names

    @property
    def bytes_used(self) -> int:
        """About how much memory its state takes."""
        named, runners = self.assets.named, list(self.runners.values())
        names = self.names.bytes_used + len(named) * named.bytes_an_entry
        names += sum(len(parcel.snapshot) for parcel in self.shelf)
        return names + len(self.namesakes) * _NAMESAKE_BYTES + sum(runner.bytes_used for runner in runners)

    @property
    def resolved(self) -> ResolvedMonitors:
        return {name: runner.resolved for name, runner in self.runners.items()}

    def step(self, readings: int) -> int:
        """How many of so many readings to feed at once, so that no long run of fits holds up signals."""
        # A runner that got nothing of the readings so far, as when they are all forwarded, expects no crowd.
        stages = (
            runner.explaining
            for runner in self.runners.values()
            if len(runner.bank) or (runner.join and len(runner.join.held)) or not len(self.names)
        )
        crowded = readings > _CROWDED_STEP and any(each and each.is_crowded(readings) for each in stages)
        return _CROWDED_STEP if crowded else readings

    def feed(self, batch: Batch) -> Output:
        """Chart those of a batch's readings that belong here."""
        batch, rejects = self._screened(batch)
        names, keys = self.names, self.names.ids(batch.readings.streams)
        if keys.max(initial=-1) >= self._names_vouched:
            self.before_new_names()
            self._names_vouched = len(names)
        output, count = Output([], rejects, []), len(batch.readings)
        self.tally.rejected.update(reject.reason for reject in rejects)
        if not batch.forwarded:  # or else it was counted where it was read
            self.tally.readings += count
        elif batch.forwarded.mark:
            self.marks.note(batch.forwarded.mark)
        done = 0
        if batch.arrivals is None or not count:
            self._chart(batch, keys, batch.arrivals, output)
        while batch.arrivals is not None and done < count:
            times, began = self.log_clock.tell(batch.arrivals[done:], seconds(self.rules.limits.expire_after))
            if len(times):
                part = slice(done, done + len(times))
                self._chart(batch.take(part), keys[part] if names is self.names else None, times, output)
            done += len(times)
            if began:
                output.signals.extend(self._expire(batch.where(int(batch.readings.records[done]))))
        self._forget_spare_names()
        return output

    def route(self, batch: Batch) -> Routed:
        """Which of a batch's readings `feed` would keep, and which it would send away. Nothing is charted."""
        self._forget_spare_names()
        batch, _ = self._screened(batch)
        return route(batch, self._numbered(batch, None), self._loose(batch), self.runners.values())

    def finish(self) -> list[Signal]:
        """At the end of a file, chart the readings that still wait for others."""
        return self._signals(self._last_flows())

    def prepare(self, batches: Iterable[Batch]) -> Iterator[tuple[MonitorRunner, Flow]]:
        """What each monitor's detectors would be sent of a whole file, for learning from it another way."""
        for batch, _ in map(self._screened, batches):
            yield from self._flows(self._numbered(batch, None), None, {})
        yield from self._last_flows()

    def relearn(self, monitor: str | None, streams: str, where: Where) -> list[Signal]:
        """Learn the matching streams again, under one monitor or all."""
        signals = []
        for place, parcel in enumerate(self.shelf):
            if monitor in (None, parcel.monitor):
                voided = structs.replace(parcel, unless=(*parcel.unless, streams))
                self.shelf[place], self.reshaped = voided, True
        for runner in self._runners(monitor):
            signals += announce_closed(
                runner, runner.relearn(runner.stream_index.find(streams)), self.clock, where
            )
        return signals

    def reset_level(self, monitor: str | None, streams: tuple[str, ...], where: Where) -> list[Signal]:
        """Take the level of the matching streams' next readings as normal, and keep their models."""
        signals = []
        for runner in self._runners(monitor):
            clears = runner.reset_level(runner.stream_index.find(streams))
            signals += announce_closed(runner, clears, self.clock, where)
        return signals

    def pause(self, monitor: str | None, streams: str, until: int) -> None:
        """Leave the matching streams uncharted until their records' timestamps reach `until`."""
        for runner in self._runners(monitor):
            runner.pause(runner.stream_index.find(streams), until)

    def judge(self, judgements: Sequence[Judgement]) -> None:
        """Take people's verdicts. Those on streams that are not here change nothing."""
        for name, runner in self.runners.items():
            if own := [each for each in judgements if each.monitor == name]:
                judge(runner, self.lessons, own)

    def renew(self, rules: Rules, settled: ResolvedMonitors) -> None:
        """Take other rules, with a runner for each monitor that has no streams yet."""
        old_rules, old_runners = self.rules, self.runners
        self.rules = rules
        self.lessons.trim(rules.limits.streams_per_partition)
        self._rename()
        self.runners = {}
        if rules.limits.expire_after != old_rules.limits.expire_after:
            self.log_clock.periods = []
        for monitor in rules.monitors:
            old, resolved = old_runners.get(monitor.name), settled[monitor.name]
            with blaming(monitor):
                same = old and old.bank.blueprint.designs_as(shared_blueprint(monitor, rules))
            self.runners[monitor.name] = self._runner(
                monitor, resolved, old.bank.stored_plans if old and same else {}
            )
        self.alarm_counts = {name: runner.alarm_counts for name, runner in self.runners.items()}

    def forget(self, where: Where) -> list[Signal]:
        """Drop every stream, and clear its alarm."""
        old_runners, signals, self.shelf = self.runners, [], []
        self._rename()
        self.runners = {
            name: self._runner(old.monitor, old.resolved, {}) for name, old in old_runners.items()
        }
        for old in old_runners.values():
            signals += announce_closed(
                old, old.bank.close(np.arange(len(old.bank)), "expired"), self.clock, where
            )
        return signals

    def _runner(self, monitor: Monitor, resolved: ResolvedMonitor, plans: StoredPlans) -> MonitorRunner:
        source = self.rules.source_of(self.topic)
        sources = [source] if source else self.rules.sources  # a file, or the repartition topic
        return MonitorRunner(
            monitor,
            self.rules,
            self.assets,
            resolved,
            plans,
            self.alarm_counts.setdefault(monitor.name, AlarmCounts()),
            drop_duplicates=repeat_readings(sources),
        )

    def _loose(self, batch: Batch) -> Bools | None:
        source = self.rules.source_of(self.topic)
        return loose_records(batch, everything=bool(source and source.repartition))

    def _screened(self, batch: Batch) -> tuple[Batch, list[Reject]]:
        """The readings that are within the limits, under the names that they are charted by."""
        limits, readings = self.rules.limits, batch.readings
        if FULL_NAME in readings.context:
            most = self.room.places(len(self.namesakes), limits.streams_per_partition, _NAMESAKE_BYTES)
            readings = self.namesakes.apart(readings, most, self._loose(batch))
        good, rejects = screen(readings, limits.name_bytes)
        batch = batch._replace(readings=readings)
        return batch.take(good) if rejects else batch, readings.rejects + rejects

    def _runners(self, monitor: str | None) -> list[MonitorRunner]:
        return [runner for name, runner in self.runners.items() if monitor in (None, name)]

    def _chart(self, batch: Batch, keys: Ints | None, clock: Ints | None, output: Output) -> None:
        flow = self._numbered(batch, clock, keys)
        local, remote = route(batch, flow, self._loose(batch), self.runners.values())
        output.remote.extend(remote)
        output.signals.extend(self._signals(self._flows(flow, batch.forwarded, local)))

    def _numbered(self, batch: Batch, clock: Ints | None, keys: Ints | None = None) -> Flow:
        """Number the streams, and note the assets of new ones. `clock` is the log's time at each reading."""
        readings, came = batch.readings, batch.forwarded
        keys = self.names.ids(readings.streams) if keys is None else keys
        source = self.rules.source_of(came.topic if came else self.topic) or next(
            iter(self.rules.sources), None
        )
        if source and source.asset and len(keys):
            self.assets.learn(source, keys, readings.context, clock)
        context = {path: column for path, column in readings.context.items() if path != FULL_NAME}
        columns = (readings.values, readings.times, readings.records, batch.where, context)
        return Flow(keys, *columns, batch.arrivals, clock, batch.guests, tally=self.tally)

    def _flows(
        self, flow: Flow, came: Forwarded | None, local: Mapping[Route, Bools]
    ) -> Iterator[tuple[MonitorRunner, Flow]]:
        """What each monitor's detectors are to be sent."""
        keys, matched = flow.keys, np.zeros(len(flow), np.bool_)
        source = self.rules.source_of(came.topic) if came else None
        for runner in self.runners.values():
            way, taken = runner.resolved.route, runner.takes(keys)
            matched |= True if taken is None else taken
            offered = np.zeros(len(keys), np.bool_) if came and came.route != way else local.get(way)
            if source and repeat_readings([source]):
                offered = runner.unseen(flow, offered)
            if runner.join:
                yield (
                    runner,
                    runner.prepare(
                        *runner.joined(flow, offered, self.marks if came else None), tally=self.tally
                    ),
                )
            else:
                yield runner, runner.prepare(flow, taken, offered, tally=self.tally)
        if not came:
            for runner in self.runners.values():
                matched |= runner.join.drivers(keys) if runner.join and not matched.all() else False
            self.tally.unmatched += len(keys) - int(np.count_nonzero(matched))

    def _last_flows(self) -> Iterator[tuple[MonitorRunner, Flow]]:
        for runner in self.runners.values():
            if runner.join and (held := runner.join.held.readings) is not None:
                nothing = replace(held.take(np.zeros(0, np.int64)), guests=None)
                yield (
                    runner,
                    runner.prepare(*runner.joined(nothing, None, None, flush=True), tally=self.tally),
                )

    def _signals(self, flows: Iterable[tuple[MonitorRunner, Flow]]) -> list[Signal]:
        return self.announce((runner, flow, runner.chart(flow, self.observer)) for runner, flow in flows)

    def announce(self, charted: Iterable[tuple[MonitorRunner, Flow, Found]]) -> list[Signal]:
        """The signals of what monitors have found, in the order of the readings that set them off."""
        found = [
            (
                place if flow.whole.triggers is None else flow.whole.triggers[place],
                place,
                event,
                runner,
                flow.whole,
            )
            for runner, flow, events in charted
            for place, event in events
        ]
        signals = []
        for _, place, event, runner, whole in sorted(found, key=lambda hit: hit[0]):
            time, where = int(whole.times[place]), whole.where(int(whole.records[place]))
            arrival = None if whole.arrivals is None else int(whole.arrivals[place])
            signals.append(announce(runner, event, None if time == NO_TIME else time, arrival, where))
            if event.lesson:
                self.lessons.add(signals[-1].id, event.lesson, self.rules.limits.streams_per_partition)
        return signals

    def _expire(self, where: Where) -> list[Signal]:
        """Begin a period."""
        for runner in self.runners.values():
            runner.bank.arrived_by(self.clock)
        if (before := self.log_clock.expired_before) is None:
            return []
        signals, since = [], before // 1000
        kept: dict[str, Ints] = {}
        for name, runner in self.runners.items():
            if (runner.bank.view.arrived < since).any():
                rows, some = expire(runner, self.rules.limits, since, self.clock, where, self.tally)
                kept |= {name: rows} if len(rows) < len(runner.bank) else {}
                signals += some
        for parcel in [each for each in self.shelf if each.made < before]:
            self.shelf.remove(parcel)
            self.reshaped = True
            log.warning(f"what an edit took from monitor {parcel.monitor!r} has now expired", extra=where)
        registers = [
            self.assets.named,
            *(each for runner in self.runners.values() for each in runner.registers.values()),
        ]
        if kept or any(len(each.used_since(since)) < len(each) for each in registers):
            self.keep_only(kept, since)
        return signals

    def _forget_spare_names(self) -> None:
        in_use = 2 * len(self.assets.named) + sum(runner.names_in_use for runner in self.runners.values())
        spare, grown = len(self.names) - in_use, len(self.names) != self._names_seen
        if spare > _MOST_SPARE_NAMES or (
            grown and spare > _FEW_SPARE_NAMES and self.names.bytes_used > self.room.free()
        ):
            self.keep_only({})
        self._names_seen = len(self.names)

    def keep_only(self, kept: Mapping[str, Ints], used_since: float = 0.0) -> None:
        """Start the names afresh, with only the `kept` rows of the runners that it names."""
        self._rename(used_since)
        for name, old in self.runners.items():
            new = self._runner(old.monitor, old.resolved, old.bank.stored_plans)
            copy(old, kept.get(name, np.arange(len(old.bank))), new)
            copy_joins(old, new, self.rules.wanted.context, used_since)
            self.runners[name] = new

    def _rename(self, used_since: float = 0.0) -> None:
        named, self._names_vouched = self.assets.named, 0
        self.assets, self.reshaped = Assets(Names(), self.rules, self.room), True
        if any(source.asset for source in self.rules.sources):
            self.assets.named.load(named.save(named.used_since(used_since)))


def screen(readings: Readings, name_bytes: int) -> tuple[Ints, list[Reject]]:
    """The places of the readings that are within the limits, and rejects for the rest."""
    long = readings.streams.end - readings.streams.start > name_bytes
    bad = long | (np.abs(readings.values) > LARGEST_VALUE)
    if bad.any():
        bad &= long | ~is_word(readings.values)
    rejects = []
    for i in np.flatnonzero(bad).tolist():
        name = (readings.streams[i] or b"")[:60].decode(errors="ignore")
        if long[i]:
            reason, detail = (
                "name_too_long",
                f"the name {name!r}... is over {name_bytes} bytes (limits.name_bytes)",
            )
        else:
            reason, detail = "out_of_range", f"{name!r} is {readings.values[i]:g}, beyond {LARGEST_VALUE:g}"
        rejects.append(Reject(int(readings.records[i]), reason, detail))
    return np.flatnonzero(~bad) if rejects else np.arange(len(bad)), rejects
