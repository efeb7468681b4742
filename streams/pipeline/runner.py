"""One monitor on one log: a line of stages from a batch's readings to its detectors."""

import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial, reduce
from typing import Any, Protocol

import numpy as np

from monitors.arrays import Bools, Ints, grown
from monitors.bank import Event, Saved
from monitors.detector.detectors import Detectors, StoredPlans
from streams.config.monitor import Monitor
from streams.config.resolved import ResolvedMonitor
from streams.config.settings import Rules
from streams.formats.columns import Spans
from streams.formats.messages.source import repeat_readings
from streams.pipeline.assets import Assets, Derived
from streams.pipeline.batch import Tally
from streams.pipeline.designs import blaming, shared_blueprint
from streams.pipeline.flow import Flow
from streams.pipeline.joins import components
from streams.pipeline.joins.join import Join
from streams.pipeline.joins.watermarks import Watermarks
from streams.pipeline.peer_groups import Apart, PeerGroups
from streams.pipeline.shares import Shares, pieces
from streams.pipeline.stages import duplicates, shaping
from streams.pipeline.stages.base import Charting, Found, Placing, Stage, Step
from streams.pipeline.stages.explaining import Explaining
from streams.pipeline.stages.gates import Gates
from streams.pipeline.stages.screening import only_measurements
from streams.pipeline.stages.vectors import Vectors, split
from streams.pipeline.state import ledger
from streams.pipeline.state.alarm_counts import AlarmCounts
from streams.pipeline.state.ledger import Ledger
from streams.pipeline.state.register import Register
from streams.pipeline.state.stream_index import RECIPE_MARK, StreamIndex, stream_and_recipe
from streams.pipeline.status.waits import Waits


class Observer(Protocol):
    """Looks at a runner's trace often enough to copy what it wants before the trace is written over."""

    def room(self, runner: "MonitorRunner", streams: Ints) -> int:
        """How many of the coming readings, which are of `streams`, may be charted between two looks."""

    def look(self, runner: "MonitorRunner", events: list[Event], times: Ints) -> None:
        """`times` are those of the readings that were just charted."""


class MonitorRunner:
    """`stream_index` gives each stream its number in `bank`, and `bank.trace` has the readings for plots."""

    def __init__(
        self,
        monitor: Monitor,
        rules: Rules,
        assets: Assets,
        resolved: ResolvedMonitor,
        plans: StoredPlans,
        alarm_counts: AlarmCounts,
        *,
        drop_duplicates: bool,
    ) -> None:
        self.monitor, self.assets, names = monitor, assets, assets.names
        extras = ledger.BLOCKS | (duplicates.BLOCKS if drop_duplicates else {})
        with blaming(monitor):
            self.bank = Detectors(shared_blueprint(monitor, rules), plans, extras)
        self.take_counts(alarm_counts)
        self.resolved = resolved
        self.stream_index = StreamIndex(names, monitor.streams, self._places)
        #: When this process last heard from each stream, on its monotonic clock. It is not stored.
        self.heard = np.zeros(0, np.float64)
        #: Whether its calibration has any of its streams.
        self.is_taught = False
        #: No stream is paused beyond this time, in microseconds.
        self.paused_until = 0.0
        #: What its stages remember, by purpose. They are stored, and outlast an edit that keeps the purpose.
        self.registers: dict[str, Register] = {}
        self.waits = Waits(names)
        #: For each key, that of what keeps its stream with others: its asset or, if it has none, its vector.
        self.home = Derived(names, self._home) if monitor.fields else assets.of
        self._limits = rules.limits
        self._shares = Shares(rules, monitor) if monitor.name in rules.sharing else None
        self._share()
        self._vectors = Vectors(monitor.fields, names) if monitor.fields else None
        self.peer_groups = PeerGroups(monitor.peers, assets, self._register) if monitor.peers else None
        self.join = Join(monitor, assets, self.homes, self._register) if monitor.joins else None
        self.stages = list(self._line(drop_duplicates))
        #: The stage that gives expected values, if the monitor has them.
        self.explaining = next((stage for stage in self.stages if isinstance(stage, Explaining)), None)
        if not drop_duplicates and any(repeat_readings([source]) for source in rules.sources):
            self._register("seen", duplicates.REGISTER_WIDTH)

    def _line(self, drop_duplicates: bool) -> Iterator[Stage]:
        """The stages that follow the join, in order."""
        monitor, names, join = self.monitor, self.stream_index.names, self.join
        takes_words = self.bank.baseline.takes_words
        if monitor.codes or monitor.range or not takes_words:
            yield (Step if monitor.codes or monitor.range else Placing)(
                only_measurements, monitor, takes_words
            )
        if self._vectors:
            parts = self._register("fields", components.width(len(monitor.fields)))
            yield Step(components.assemble, monitor.fields, self._vectors, parts, self.waits)
        if scores := getattr(self.bank.first_plan.chart, "accepts", None):
            yield Step(shaping.only_scores, scores)
        if monitor.baseline_per:
            if join:
                join.follow(shaping.RECIPE, monitor.baseline_per)
            carried = self._register("carried", 1)
            yield shaping.Recipes(monitor.baseline_per, names, self._limits.name_bytes, self.waits, carried)
        yield Placing(self._place)
        if drop_duplicates:
            yield Step(duplicates.drop_duplicates, self.bank)
        if monitor.subgroup_by:
            yield Step(shaping.by_subgroup, monitor.subgroup_by)
        if monitor.when:
            yield Gates(monitor, join, self.waits, self._register)
        if monitor.out_of:
            if join:
                join.follow(shaping.OUT_OF, monitor.out_of)
            yield Step(shaping.out_of, monitor.out_of, self.waits)
        yield Placing(self._mute_paused)
        if monitor.explained:
            yield Explaining(
                monitor, self.assets, self.stream_index, self.bank, self.waits, self._places, self.peer_groups
            )

    @property
    def ledger(self) -> Ledger:
        """What the service remembers of each stream. It is good until streams are added."""
        return Ledger(self.bank.view)

    @property
    def names_in_use(self) -> int:
        """At most how many names it accounts for: its streams, their assets, and what they meet."""
        each = 2 + len(self.monitor.fields) + bool(self.monitor.baseline_per) + len(self.monitor.joined)
        each += bool(self.peer_groups)
        kept = sum(map(len, self.registers.values())) + (len(self.join.held) if self.join else 0)
        kept += sum(stage.names_in_use for stage in self.stages)
        return len(self.bank) * each + 2 * kept

    @property
    def bytes_used(self) -> int:
        """Beside names. A stream that is learning counts for all that it will come to hold."""
        entries = sum(len(register) * register.bytes_an_entry for register in self.registers.values())
        return self._bytes_for(len(self.bank), self.bank.gathering) + entries

    @property
    def only_places(self) -> bool:
        """Whether a table's ordinary numbers reach the bank as they are, whatever came before them."""
        return not (self.join or self._shares) and all(isinstance(stage, Placing) for stage in self.stages)

    @property
    def is_full(self) -> bool:
        """Whether a new stream would be refused."""
        return self._places() <= len(self.bank)

    @property
    def fits(self) -> int:
        """How many baselines and other models it has fitted."""
        return self.bank.fits + sum(stage.fits for stage in self.stages)

    def take_counts(self, counts: AlarmCounts) -> None:
        """Go on from what its monitor has counted, and has learned of the fleet from history."""
        self.alarm_counts = counts
        if self.monitor.learn_from and not self.bank.calibrated:
            self.bank.correction = counts.taught

    def stages_beside(self, other: "MonitorRunner") -> list[tuple[Stage, Stage]]:
        """Each of its stages with the `other`'s of the same kind, if there is one."""
        theirs = {type(stage): stage for stage in other.stages}
        return [(stage, theirs[type(stage)]) for stage in self.stages if type(stage) in theirs]

    def asset_of(self, row: int) -> str:
        """The asset of one of its streams. A vector's is that of its components."""
        names = self.stream_index.names
        stream = names.texts(self.stream_index.keys(np.array([row])))[0].partition(RECIPE_MARK)[0]
        if self.monitor.fields:
            stream += b"/" + self.monitor.fields[0].encode()
        key = int(names.ids(Spans.of([stream]))[0]) if len(self.assets.named) else -1
        return self.assets.name_of(key, stream).decode()

    def homes(self, flow: Flow) -> Ints:
        """For each reading, the key of what keeps its stream with others: its peers, or else its `home`."""
        return self.peer_groups.of(flow) if self.peer_groups else self.home(flow.keys)

    def apart(self) -> list[Apart]:
        """Its streams that have always run apart from their peers."""
        return self.explaining.apart() if self.explaining else []

    def unexplained(self) -> list[int]:
        """Its rows that have lost their expected values for want of a driver. This only reads."""
        return self.explaining.unexplained() if self.explaining else []

    def needs(self, keys: Ints) -> Bools:
        """Which readings it either charts or may need to meet."""
        taken = self.takes(keys)
        if taken is None:
            return np.ones(len(keys), np.bool_)
        return taken | self.join.drivers(keys) if self.join else taken

    def takes(self, keys: Ints) -> Bools | None:
        """Which readings, by their streams' `keys`, are for this monitor; None if all are."""
        if self._vectors is None:
            return self.stream_index.matching(keys)
        owners = self._vectors.owners(keys)
        taken = owners >= 0
        if (matching := self.stream_index.matching(owners[taken])) is not None:
            taken[taken] = matching
        return taken

    def unseen(self, whole: Flow, offered: Bools | None) -> Bools | None:
        """Those `offered` that are no repeats, from a source that repeats among some that do not."""
        if (seen := self.registers.get("seen")) is None or not len(whole):
            return offered
        return duplicates.unseen(seen, whole, self.needs(whole.keys) & (True if offered is None else offered))

    def joined(
        self, whole: Flow, offered: Bools | None, marks: Watermarks | None, *, flush: bool = False
    ) -> tuple[Flow, Bools | None]:
        """What its join lets go now that the `offered` readings have come, and which of those it takes.

        `marks` are given on a partition of the repartition topic. With `flush`, the join holds nothing back.
        """
        assert self.join
        needed = self.needs(whole.keys)
        places = np.flatnonzero(needed if offered is None else needed & offered)
        whole = whole if len(places) == len(whole) else whole.take(places)
        if len(whole) or len(self.join.held):
            merging = marks if self.resolved.route.by == "asset" else None
            whole = self.join.admit(whole, places, merging, flush=flush)
        return whole, self.takes(whole.keys)

    def prepare(self, whole: Flow, *masks: Bools | None, tally: Tally) -> Flow:
        """What its detectors are to be sent of the readings that are in all the `masks`. None has all."""
        wanted = [
            mask for mask in (*masks, None if whole.guests is None else ~whole.guests) if mask is not None
        ]
        flow = whole.pick(reduce(np.logical_and, wanted) if wanted else None, tally)
        for stage in self.stages:
            if len(flow) or stage.sees_empty:
                flow = stage(flow)
        return flow

    def chart(self, flow: Flow, observer: Observer | None = None) -> Found:
        """Chart prepared readings. Each event comes with its reading's place in the whole flow."""
        charting: Charting = partial(self._update, observer)
        for stage in self.stages:
            charting = partial(stage.chart, charting)
        return charting(flow)

    def update(self, flow: Flow) -> None:
        """Send its detectors some more of the readings that `chart` was given a part of."""
        self._update(None, flow)

    def describe(self, row: int) -> dict[str, Any]:
        """What was learned about one of its streams that is charting, with its `findings`."""
        found = self.bank.describe(row)
        found["findings"][:0] = [each for stage in self.stages for each in stage.findings(row)]
        return found

    def relearn(self, rows: Ints) -> list[Event]:
        """Learn some of its streams again. Returns the clears of their alarms."""
        for stage in self.stages:
            stage.relearn(rows)
        return self.bank.relearn(rows)

    def reset_level(self, rows: Ints) -> list[Event]:
        """Take the level of some streams' next readings as normal. Returns the clears of their alarms."""
        for stage in self.stages:
            stage.reset_level(rows)
        return self.bank.reset_level(rows)

    def _update(self, observer: Observer | None, flow: Flow) -> Found:
        if not len(flow):
            return []
        bank, values, times = self.bank, flow.charted, flow.times
        others: dict[str, Any] = {"arrivals": flow.clock, "groups": flow.groups, "sides": flow.sides}
        others["vouched"] = flow.vouched
        found: Found = []
        step = observer.room(self, flow.streams) if observer else len(flow)
        for part in pieces(len(flow), step, flow.sharers):
            if flow.sharers is not None:
                bank.sharers = float(flow.sharers[part.start])
            some = {key: column[part] for key, column in others.items() if column is not None}
            with blaming(self.monitor):
                events = bank.update(flow.streams[part], values[part], times[part], **some)
            at = [part.start + event.position for event in events]
            found += zip(at if flow.at is None else flow.at[at].tolist(), events, strict=True)
            if observer:
                observer.look(self, events, times[part])
        self._share()
        self.count(flow, found)
        return found

    def count(self, flow: Flow, found: Found) -> None:
        """Take over what the bank has counted while it charted `flow`."""
        bank, tally, name, counts = self.bank, flow.tally, self.monitor.name, self.alarm_counts
        openings = []
        if found:
            counts.raised += sum(event.kind == "alarm" and not event.hard for _, event in found)
            firsts = np.searchsorted(flow.places, [place for place, event in found if event.is_first])
            openings = (firsts / len(flow)).tolist()
        if bank.expected_alarms:
            counts.allow(bank.expected_alarms, flow.times)
        if bank.forecast:
            counts.expect(bank.forecast, flow.times, openings)
        tally.steps_back[name] += bank.steps_back
        tally.expected_alarms[name] = tally.expected_alarms.get(name, 0.0) + bank.expected_alarms
        bank.steps_back, bank.expected_alarms, bank.forecast = 0, 0.0, 0.0
        if bank.left_out:
            tally.rejected.update(+bank.left_out)
            tally.screened.update(+bank.left_out)
            bank.left_out.clear()

    def enrol(self, keys: Ints, *, capped: bool = True) -> Ints:
        """The row of each key, or -1 where there is no room. New streams start learning, or from history."""
        rows = self.stream_index.rows(keys)
        if rows.min(initial=0) < 0 and (count := self.stream_index.enrol(keys[rows < 0], capped=capped)):
            self.heard = grown(self.heard, len(self.stream_index))
            new = self.bank.add(count)
            taught = self.stream_index.taught(new, self.bank.calibrated)
            self.bank.seed(new, taught)
            self.is_taught |= any(taught)
            if self._shares:
                self._shares.enrol(self.bank.calibrated, taught)
            self.heard[new] = time.monotonic()
            self._share()
            rows = self.stream_index.rows(keys)
        return rows

    def load(self, keys: Spans, saved: Saved) -> None:
        """Put in streams that were saved from a runner like this one."""
        rows = self.enrol(self.stream_index.names.ids(keys), capped=False)
        self.bank.load(rows, saved)
        self.paused_until = float(self.ledger.paused_until[rows].max(initial=self.paused_until))

    def pause(self, rows: Ints, until: int) -> None:
        """Leave `rows` uncharted until their records' timestamps reach `until`, in nanoseconds."""
        self.bank.extra("paused_until")[rows] = until // 1000
        self.paused_until = max(self.paused_until, until // 1000)
        self.bank.touch(rows)

    def _bytes_for(self, streams: int, learning: int) -> int:
        each = 8 * self.bank.layout.width + sum(stage.bytes_a_stream for stage in self.stages)
        to_learn = 8 * self.bank.baseline.scratch + sum(stage.bytes_to_learn for stage in self.stages)
        return streams * each + learning * to_learn

    def _places(self) -> int:
        """How many streams it may now have."""
        most = self._limits.streams_per_partition
        return self.assets.room.places(len(self.bank), most, self._bytes_for(1, 1))

    def _share(self) -> None:
        if self._shares:
            self.bank.sharers = self._shares.among(len(self.bank))

    def _register(self, purpose: str, width: int) -> Register:
        self.registers[purpose] = Register(self.stream_index.names, width, self._places)
        return self.registers[purpose]

    def _home(self, key: int, stream: bytes) -> bytes:
        if not self.assets.is_shared(key, stream):
            return split(stream, self.monitor.fields)[0]
        return self.assets.name_of(key, stream)

    def _place(self, flow: Flow) -> Flow:
        """Find each reading's row, and leave out streams for which there is no room."""
        known, rows = len(self.bank), self.enrol(flow.keys)
        sharers = self._shares.at_each(rows, known) if self._shares and len(self.bank) > known else None
        flow = replace(flow, rows=rows, sharers=sharers)
        if flow.streams.min() < 0:
            (last,) = self.stream_index.names.texts(flow.keys[flow.streams < 0][-1:])
            self.assets.room.refuse(self.monitor.name, stream_and_recipe(last)[0])
            flow = flow.keep(flow.streams >= 0, "too_many_streams")
        self.heard[flow.streams] = time.monotonic()
        return flow

    def _mute_paused(self, flow: Flow) -> Flow:
        if self.paused_until and flow.arrivals is not None:
            arrivals = np.maximum(flow.arrivals // 1000, 0)
            if self.paused_until > arrivals.min():
                return flow.mute(self.ledger.paused_until[flow.streams] > arrivals)
        return flow
