"""All the monitors of one log. Its state and signals are a pure function of what it is given, in order."""

import logging
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from monitors.arrays import NO_TIME, Bools, Ints
from monitors.baseline.base import LARGEST_VALUE
from monitors.detector.detectors import StoredPlans
from monitors.detector.durations import seconds
from monitors.words import is_word
from streams.config.monitor import Monitor
from streams.config.pins import Pin, Pins, Route, pins_after
from streams.config.settings import Rules
from streams.formats.columns import FULL_NAME, Readings, Reject
from streams.pipeline.announce import announce, announce_closed
from streams.pipeline.assets import Assets
from streams.pipeline.batch import Batch, Tally, Where
from streams.pipeline.designs import blaming, shared_blueprint
from streams.pipeline.flow import Flow
from streams.pipeline.intake import Intake
from streams.pipeline.joins.watermarks import Watermarks
from streams.pipeline.judging import Judgement, Lessons, judge
from streams.pipeline.lane import Lane, Tap
from streams.pipeline.log_clock import LogClock
from streams.pipeline.names import Names
from streams.pipeline.namesakes import Namesakes
from streams.pipeline.scorecard import Scorecard
from streams.pipeline.succession import carry_over, copy, copy_joins
from streams.signals import Signal

log = logging.getLogger("shiftwatch")

#: Given a batch and its intake, this sends readings elsewhere, and says which for each route that lost any.
Forward = Callable[[Batch, Intake], Mapping[Route, Bools]]


class Pipeline:
    """Readings in, signals out. `topic` says which source of `rules` feeds it."""

    def __init__(
        self,
        rules: Rules,
        topic: str,
        tally: Tally,
        pins: Pins | None = None,
        plans: Mapping[str, StoredPlans] | None = None,
    ) -> None:
        self.rules = rules
        self.topic = topic
        self.tally = tally
        self.log_clock = LogClock()
        #: Set when streams were dropped or settings changed, which only a full snapshot can record.
        self.reshaped = True
        self.assets = Assets(Names(), rules)
        self.marks = Watermarks()
        self.namesakes = Namesakes()
        self.lessons = Lessons()
        self.scorecards: dict[str, Scorecard] = {}
        self.tap: Tap | None = None
        pins, plans = pins or pins_after(rules, Rules(), {}), plans or {}
        self.lanes = {
            m.name: self._lane(m, pins.get(m.name, Pin()), plans.get(m.name, {})) for m in rules.monitors
        }

    @property
    def clock(self) -> int:
        """The log's time at its last reading, in nanoseconds."""
        return self.log_clock.now

    @property
    def names(self) -> Names:
        return self.assets.names

    @property
    def pins(self) -> Pins:
        return {name: lane.pin for name, lane in self.lanes.items()}

    def feed(
        self, batch: Batch, forward: Forward | None = None, leaving: Bools | None = None
    ) -> tuple[list[Signal], list[Reject]]:
        """Chart a batch. Returns its signals, and its rejects together with the pipeline's own.

        `leaving` marks the records that `forward` is sure to send elsewhere.
        """
        batch = self._apart(batch, leaving)
        good, rejects = screen(batch.readings, self.rules.limits.name_bytes)
        rejects = batch.readings.rejects + rejects
        batch = batch if len(good) == len(batch.readings) else batch.take(good)
        self.tally.rejected.update(reject.reason for reject in rejects)
        self.tally.readings += len(good) * _is_new(batch)
        if batch.forwarded and batch.forwarded.mark:
            self.marks.note(batch.forwarded.mark)
        if batch.arrivals is None or not len(good):
            self._forget_spare_names()
            return self._signals(self._flows(batch, batch.arrivals, forward)), rejects
        signals, done = [], 0
        while done < len(good):
            times, began = self.log_clock.tell(batch.arrivals[done:], seconds(self.rules.limits.expire_after))
            if len(times):
                signals += self._signals(
                    self._flows(batch.take(slice(done, done + len(times))), times, forward)
                )
            done += len(times)
            if began:
                signals += self._expire(batch.where(int(batch.readings.records[done])))
        self._forget_spare_names()
        return signals, rejects

    def finish(self) -> list[Signal]:
        """At the end of a file, chart the readings that still wait for others."""
        return self._signals(self._last_flows())

    def prepare(self, batches: Iterable[Batch]) -> Iterator[tuple[Lane, Flow]]:
        """What each monitor's detectors would be sent of a whole file, for learning from it another way."""
        for batch in map(self._apart, batches):
            yield from self._flows(
                batch.take(screen(batch.readings, self.rules.limits.name_bytes)[0]), None, None
            )
        yield from self._last_flows()

    def relearn(self, monitor: str | None, streams: str, where: Where) -> list[Signal]:
        """Learn the matching streams again, under one monitor or all."""
        signals = []
        for lane in self._lanes(monitor):
            signals += announce_closed(lane, lane.relearn(lane.roster.find(streams)), self.clock, where)
        return signals

    def pause(self, monitor: str | None, streams: str, until: int) -> None:
        """Leave the matching streams uncharted until their records' timestamps reach `until`."""
        for lane in self._lanes(monitor):
            lane.pause(lane.roster.find(streams), until)

    def judge(self, judgements: Sequence[Judgement]) -> None:
        """Take people's verdicts. Those on streams that are not here change nothing."""
        for name, lane in self.lanes.items():
            if own := [each for each in judgements if each.monitor == name]:
                judge(lane, self.lessons, own)

    def reconfigure(self, rules: Rules, where: Where, pins: Pins | None = None) -> list[Signal]:
        """Go on under other rules, keeping all that the edit leaves valid."""
        old_rules, old_lanes = self.rules, self.lanes
        pins = pins or pins_after(rules, old_rules, self.pins, lambda monitor: "in_message")
        self.rules = rules
        self.lessons.trim(rules.limits.streams_per_partition)
        self._rename()
        self.lanes = {}
        if rules.limits.expire_after != old_rules.limits.expire_after:
            self.log_clock.periods = []
        for monitor in rules.monitors:
            old, pin = old_lanes.get(monitor.name), pins[monitor.name]
            with blaming(monitor):
                same = old and old.bank.blueprint.designs_as(shared_blueprint(monitor, rules, pin.version))
            self.lanes[monitor.name] = self._lane(monitor, pin, old.bank.stored_plans if old and same else {})
        self.scorecards = {name: lane.scorecard for name, lane in self.lanes.items()}
        signals = []
        for name, old in old_lanes.items():
            new = self.lanes.get(name)
            if new:
                copy_joins(old, new, rules.wanted.context)
            same_files = all(old_rules.files[f] == rules.files.get(f) for f in old.monitor.baseline.files)
            if (
                new
                and same_files
                and (new.monitor, new.pin, new.bank.blocks) == (old.monitor, old.pin, old.bank.blocks)
            ):
                copy(old, np.arange(len(old.bank)), new)
                continue
            clears, done = carry_over(
                old, new, rerouted=new is not None and self._moves(old.pin.route, new.pin.route)
            )
            signals += announce_closed(old, clears, self.clock, where)
            if len(old.bank):
                log.warning(f"monitor {name!r} was {'edited' if new else 'removed'}: {done}", extra=where)
        return signals

    def forget(self, where: Where) -> list[Signal]:
        """Drop every stream, and clear its alarm."""
        old_lanes, signals = self.lanes, []
        self._rename()
        self.lanes = {name: self._lane(old.monitor, old.pin, {}) for name, old in old_lanes.items()}
        for old in old_lanes.values():
            signals += announce_closed(
                old, old.bank.close(np.arange(len(old.bank)), "expired"), self.clock, where
            )
        return signals

    def _lane(self, monitor: Monitor, pin: Pin, plans: StoredPlans) -> Lane:
        source = self.rules.source_of(self.topic)
        sources = [source] if source else self.rules.sources  # a file, or the repartition topic
        return Lane(
            monitor,
            self.rules,
            self.assets,
            pin,
            plans,
            self.scorecards.setdefault(monitor.name, Scorecard()),
            drop_duplicates=any(s.drop_duplicates for s in sources),
        )

    def _moves(self, old: Route, new: Route) -> bool:
        """Whether a change of route sends this log's streams to other partitions."""
        return old.gathers != new.gathers if self.rules.source_of(self.topic) else old.by != new.by

    def _apart(self, batch: Batch, leaving: Bools | None = None) -> Batch:
        most = self.rules.limits.streams_per_partition
        return batch._replace(readings=self.namesakes.apart(batch.readings, most, leaving))

    def _lanes(self, monitor: str | None) -> list[Lane]:
        return [lane for name, lane in self.lanes.items() if monitor in (None, name)]

    def _flows(
        self, batch: Batch, clock: Ints | None, forward: Forward | None
    ) -> Iterator[tuple[Lane, Flow]]:
        """`clock` is the log's time at each reading."""
        readings, came = batch.readings, batch.forwarded
        keys = self.names.ids(readings.streams)
        context = {path: column for path, column in readings.context.items() if path != FULL_NAME}
        columns = (readings.values, readings.times, readings.records, batch.where, context)
        intake = Intake(keys, *columns, batch.arrivals, clock, batch.guests)
        source = self.rules.source_of(came.topic if came else self.topic) or next(
            iter(self.rules.sources), None
        )
        if source and source.asset and len(keys):
            self.assets.learn(source, keys, readings.context, clock)
        away = forward(batch, intake) if forward else {}
        matched = np.zeros(len(keys), np.bool_)
        for lane in self.lanes.values():
            route, taken = lane.pin.route, lane.takes(keys)
            matched |= True if taken is None else taken
            offered = ~away[route] if route in away else None
            if came and not came.serves(route):
                offered = np.zeros(len(keys), np.bool_)
            yield lane, lane.prepare(intake, offered, self.marks if came else None, self.tally)
        if _is_new(batch):
            for lane in self.lanes.values():
                matched |= lane.join.drivers(keys) if lane.join and not matched.all() else False
            self.tally.unmatched += len(keys) - int(np.count_nonzero(matched))

    def _last_flows(self) -> Iterator[tuple[Lane, Flow]]:
        for lane in self.lanes.values():
            if lane.join and (held := lane.join.held.readings) is not None:
                nothing = replace(held.take(np.zeros(0, np.int64)), guests=None)
                yield lane, lane.prepare(nothing, None, None, self.tally, flush=True)

    def _signals(self, flows: Iterable[tuple[Lane, Flow]]) -> list[Signal]:
        """In the order of the readings that set them off."""
        found = [
            (
                place if flow.intake.triggers is None else flow.intake.triggers[place],
                place,
                event,
                lane,
                flow.intake,
            )
            for lane, flow in flows
            for place, event in lane.chart(flow, self.tap)
        ]
        signals = []
        for _, place, event, lane, intake in sorted(found, key=lambda hit: hit[0]):
            time, where = int(intake.times[place]), intake.where(int(intake.records[place]))
            arrival = None if intake.arrivals is None else int(intake.arrivals[place])
            signals.append(announce(lane, event, None if time == NO_TIME else time, arrival, where))
            if event.lesson:
                self.lessons.add(signals[-1].id, event.lesson, self.rules.limits.streams_per_partition)
        return signals

    def _expire(self, where: Where) -> list[Signal]:
        """Begin a period."""
        for lane in self.lanes.values():
            lane.bank.arrived_by(self.clock)
        if (before := self.log_clock.expired_before) is None:
            return []
        signals, kept, since = [], {}, before // 1000
        for name, lane in self.lanes.items():
            idle = lane.bank.view.arrived < since
            if idle.any():
                kept[name] = np.flatnonzero(~idle)
                signals += announce_closed(
                    lane, lane.bank.close(np.flatnonzero(idle), "expired"), self.clock, where
                )
        registers = [
            self.assets.named,
            *(each for lane in self.lanes.values() for each in lane.registers.values()),
        ]
        if kept or any(len(each.used_since(since)) < len(each) for each in registers):
            self._rebuild(kept, since)
        return signals

    def _forget_spare_names(self) -> None:
        in_use = 2 * len(self.assets.named) + sum(lane.names_in_use for lane in self.lanes.values())
        if len(self.names) > self.rules.limits.spare_names + in_use:
            self._rebuild({})

    def _rebuild(self, kept: Mapping[str, Ints], used_since: float = 0.0) -> None:
        """Start the names afresh, with only the `kept` rows of the lanes that it names."""
        self._rename(used_since)
        for name, old in self.lanes.items():
            new = self._lane(old.monitor, old.pin, old.bank.stored_plans)
            copy(old, kept.get(name, np.arange(len(old.bank))), new)
            copy_joins(old, new, self.rules.wanted.context, used_since)
            self.lanes[name] = new

    def _rename(self, used_since: float = 0.0) -> None:
        named = self.assets.named
        self.assets, self.reshaped = Assets(Names(), self.rules), True
        if any(source.asset for source in self.rules.sources):
            self.assets.named.load(named.save(named.used_since(used_since)))


def _is_new(batch: Batch) -> bool:
    """Whether a batch is yet to be counted. One that came by a route was counted where it was forwarded."""
    return batch.forwarded is None or batch.forwarded.route is None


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
