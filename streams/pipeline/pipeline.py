"""All the monitors of one log. Its state and signals are a pure function of what it is given, in order."""

import logging
from collections.abc import Iterator, Mapping

import numpy as np

from monitors.arrays import NO_TIME, Ints
from monitors.baseline.base import LARGEST_VALUE
from monitors.detector.detectors import StoredPlans
from monitors.detector.durations import seconds
from streams.config.monitor import Monitor
from streams.config.pins import Pin, Pins, pins_after
from streams.config.settings import Rules
from streams.formats.columns import Readings, Reject
from streams.pipeline.announce import announce, announce_closed
from streams.pipeline.batch import Batch, Tally, Where
from streams.pipeline.designs import blaming, shared_blueprint
from streams.pipeline.flow import Flow
from streams.pipeline.lane import Lane
from streams.pipeline.names import Names
from streams.pipeline.succession import carry_over, copy
from streams.signals import Signal

log = logging.getLogger("shiftwatch")

#: `expire_after` is cut into this many periods. A stream expires when as many have had messages but none
#: of its own, so a plant that shuts down altogether keeps its baselines.
_PERIODS = 8
#: Names that no monitor keeps are remembered, to save matching them again, up to about this many.
_SPARE_NAMES = 250_000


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
        #: The latest time in the log, and its time at the start of each of the last periods.
        self.clock = 0
        self.periods: list[int] = []
        #: Set when streams were dropped or settings changed, which only a full snapshot can record.
        self.reshaped = True
        self.names = Names()
        pins, plans = pins or {}, plans or {}
        self.lanes = {
            m.name: self._lane(m, pins.get(m.name, Pin()), plans.get(m.name, {})) for m in rules.monitors
        }

    @property
    def pins(self) -> Pins:
        return {name: lane.pin for name, lane in self.lanes.items()}

    def feed(self, batch: Batch) -> tuple[list[Signal], list[Reject]]:
        """Chart a batch. Returns its signals, and its rejects together with the pipeline's own."""
        if len(self.names) > _SPARE_NAMES + sum(lane.names_in_use for lane in self.lanes.values()):
            self._rebuild({})
        good, rejects = screen(batch.readings, self.rules.limits.name_bytes)
        rejects = batch.readings.rejects + rejects
        batch = batch if len(good) == len(batch.readings) else batch.take(good)
        self.tally.rejected.update(reject.reason for reject in rejects)
        self.tally.readings += len(good)
        if batch.arrivals is None:
            return self._chart(batch, None), rejects
        # One producer's slow clock must not make its streams expire, so the log's time never falls.
        arrivals = np.maximum.accumulate(np.maximum(batch.arrivals, self.clock))
        period = max(int(seconds(self.rules.limits.expire_after) * 1e9) // _PERIODS, 1)
        signals, done = [], 0
        while done < len(arrivals):
            self.clock = int(arrivals[done])
            if not self.periods or self.clock // period > self.periods[-1] // period:
                signals += self._expire(batch.where(int(batch.readings.records[done])))
            last = min((self.clock // period + 1) * period - 1, int(arrivals[-1]))
            end = int(np.searchsorted(arrivals, last, side="right"))
            signals += self._chart(batch.take(slice(done, end)), arrivals[done:end])
            self.clock, done = int(arrivals[end - 1]), end
        return signals, rejects

    def prepare(self, batch: Batch) -> Iterator[tuple[Lane, Flow]]:
        """What each monitor's detectors would be sent of a batch, for those who learn from it another way."""
        return self._flows(batch.take(screen(batch.readings, self.rules.limits.name_bytes)[0]))

    def relearn(self, monitor: str | None, streams: str, where: Where) -> list[Signal]:
        """Learn the matching streams again, under one monitor or all."""
        signals = []
        for lane in self._lanes(monitor):
            signals += announce_closed(lane, lane.bank.relearn(lane.roster.find(streams)), self.clock, where)
        return signals

    def pause(self, monitor: str | None, streams: str, until: int) -> None:
        """Leave the matching streams uncharted until their records' timestamps reach `until`."""
        for lane in self._lanes(monitor):
            lane.pause(lane.roster.find(streams), until)

    def reconfigure(self, rules: Rules, where: Where, pins: Pins | None = None) -> list[Signal]:
        """Go on under other rules, keeping all that the edit leaves valid."""
        old_rules, old_lanes = self.rules, self.lanes
        pins = pins or pins_after(rules, old_rules, self.pins)
        self.rules, self.names, self.reshaped = rules, Names(), True
        self.lanes = {}
        if rules.limits.expire_after != old_rules.limits.expire_after:
            self.periods = []
        for monitor in rules.monitors:
            old, pin = old_lanes.get(monitor.name), pins[monitor.name]
            with blaming(monitor):
                same = old and old.bank.blueprint.designs_as(shared_blueprint(monitor, rules, pin.version))
            self.lanes[monitor.name] = self._lane(monitor, pin, old.bank.stored_plans if old and same else {})
        signals = []
        for name, old in old_lanes.items():
            new = self.lanes.get(name)
            same_files = all(old_rules.files[f] == rules.files.get(f) for f in old.monitor.baseline.files)
            if (
                new
                and same_files
                and (new.monitor, new.pin, new.bank.blocks) == (old.monitor, old.pin, old.bank.blocks)
            ):
                copy(old, np.arange(len(old.bank)), new)
                continue
            clears, done = carry_over(old, new)
            signals += announce_closed(old, clears, self.clock, where)
            if len(old.bank):
                log.warning(f"monitor {name!r} was {'edited' if new else 'removed'}: {done}", extra=where)
        return signals

    def _lane(self, monitor: Monitor, pin: Pin, plans: StoredPlans) -> Lane:
        source = self.rules.source_of(self.topic)
        sources = [source] if source else self.rules.sources  # a file, or the repartition topic
        return Lane(
            monitor,
            self.rules,
            self.names,
            pin,
            plans,
            drop_duplicates=any(s.drop_duplicates for s in sources),
        )

    def _lanes(self, monitor: str | None) -> list[Lane]:
        return [lane for name, lane in self.lanes.items() if monitor in (None, name)]

    def _flows(self, batch: Batch) -> Iterator[tuple[Lane, Flow]]:
        readings, at = batch.readings, np.arange(len(batch.readings))
        everything = Flow(batch, self.tally, self.names.ids(readings.streams), readings.values, at)
        matched = np.zeros(len(at), np.bool_)
        for lane in self.lanes.values():
            taken = lane.takes(everything.keys)
            matched |= True if taken is None else taken
            flow = everything if taken is None or taken.all() else everything.take(np.flatnonzero(taken))
            yield lane, lane.prepare(flow)
        self.tally.unmatched += len(at) - int(np.count_nonzero(matched))

    def _chart(self, batch: Batch, clock: Ints | None) -> list[Signal]:
        readings = batch.readings
        found = [(*hit, lane) for lane, flow in self._flows(batch) for hit in lane.chart(flow, clock)]
        signals = []
        for place, event, lane in sorted(found, key=lambda hit: hit[0]):
            time, where = int(readings.times[place]), batch.where(int(readings.records[place]))
            arrival = None if batch.arrivals is None else int(batch.arrivals[place])
            signals.append(announce(lane, event, None if time == NO_TIME else time, arrival, where))
        return signals

    def _expire(self, where: Where) -> list[Signal]:
        """Begin a period."""
        self.periods = [*self.periods[-_PERIODS:], self.clock]
        if len(self.periods) <= _PERIODS:
            return []
        signals, kept = [], {}
        for name, lane in self.lanes.items():
            idle = lane.bank.view.arrived < self.periods[0] // 1000
            if idle.any():
                kept[name] = np.flatnonzero(~idle)
                signals += announce_closed(
                    lane, lane.bank.close(np.flatnonzero(idle), "expired"), self.clock, where
                )
        if kept:
            self._rebuild(kept)
        return signals

    def _rebuild(self, kept: Mapping[str, Ints]) -> None:
        """Start the names afresh, with only the `kept` rows of the lanes that it names."""
        self.names, self.reshaped = Names(), True
        for name, old in self.lanes.items():
            self.lanes[name] = self._lane(old.monitor, old.pin, old.bank.stored_plans)
            copy(old, kept.get(name, np.arange(len(old.bank))), self.lanes[name])


def screen(readings: Readings, name_bytes: int) -> tuple[Ints, list[Reject]]:
    """The places of the readings that are within the limits, and rejects for the rest."""
    long = readings.streams.end - readings.streams.start > name_bytes
    bad = long | (np.abs(readings.values) > LARGEST_VALUE)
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
