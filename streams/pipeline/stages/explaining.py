"""The stage that gives each reading its expected value, for a monitor with `explained_by` or `peers`."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import compress

import msgspec
import numpy as np

from monitors.arrays import NO_TIME, Bools, Ints, grown
from monitors.bank.events import Event, Expectation
from monitors.baseline.base import Flag
from monitors.detector.detectors import Detectors
from monitors.explain import account, records
from monitors.explain.explainer import Explainer, Hindsight, Loan, StoredLines
from monitors.explain.fit import FEWEST_FOR_SIBLINGS
from monitors.explain.loop import TOO_SOON, Heard
from monitors.explain.records import GROUP_SIZE, HASTE, NOBODY
from monitors.explain.stored import StoredRelation
from monitors.findings import Finding
from monitors.words import as_numbers, is_word
from streams.config.monitor import Monitor
from streams.formats.columns import Spans
from streams.pipeline.assets import Assets, Derived
from streams.pipeline.flow import Flow
from streams.pipeline.peer_groups import Apart, PeerGroups, Rings
from streams.pipeline.stages.base import Charting, Found, Stage
from streams.pipeline.state.names import pack, unpack
from streams.pipeline.state.stream_index import RECIPE_MARK, StreamIndex
from streams.pipeline.status.waits import REASONS, SIBLINGS, Waits

_UNHEARD = -2
#: After a channel's name, this names the mean of its peers.
OF_PEERS = b"\x1fpeers"
#: There is room for this many channels for each stream that a monitor may have.
_CHANNELS_A_STREAM = 4
_TROUBLES = {
    records.MISSING: "missing",
    records.OLD: "too_old",
    records.OUTSIDE: "out_of_range",
    records.BLAMED: "suspect",
}


class StoredRelations(msgspec.Struct, tag="relations"):
    """Some lines of one of a monitor's explainer's tables. `rows` are little-endian int64."""

    monitor: str
    table: str
    rows: bytes
    lines: bytes
    #: For channels: their names, and those of their assets.
    names: tuple[tuple[bytes, bytes], ...] = ()


class Explaining(Stage):
    """A stream's relation has the number of its row in the bank.

    A channel goes by its stream's name or, if it answers to one of the monitor's drivers, by what it is
    filed under in its asset.
    """

    sees_empty = True  # the whole flow may hold drivers

    def __init__(
        self,
        monitor: Monitor,
        assets: Assets,
        stream_index: StreamIndex,
        bank: Detectors,
        waits: Waits,
        capacity: Callable[[], int],
        peer_groups: PeerGroups | None,
    ) -> None:
        self._monitor, self._assets, self._stream_index, self._bank, self._waits = (
            monitor,
            assets,
            stream_index,
            bank,
            waits,
        )
        self._names, self._capacity = assets.names, capacity
        self._named = [name.encode() for name in monitor.drivers if name != "*"]
        learn, peered = bank.baseline.learn or bank.blueprint.learn, peer_groups is not None
        self.explainer = Explainer(learn, siblings=monitor.joins_all or peered, peers=peered)
        self._rings = Rings(peer_groups, assets, stream_index) if peer_groups else None
        self._linked = 0  # the relations that are in their rings
        self._filed = Derived(self._names, self._filed_as)
        self._of_peers = Derived(self._names, lambda key, name: name + OF_PEERS)
        self._of_stream = self._of_name = np.zeros(0, np.int64)  # channels, by key
        self._keys = self._homes = np.zeros(0, np.int64)  # by channel: its name, and its asset if in a group
        #: By asset: the first and last channels of its latest group, and that group's size.
        self._groups: dict[int, tuple[int, int, int]] | None = {}
        # What the latest flow came to, by place in the whole.
        self._values = self._expected = np.zeros(0)
        self._suspects = np.zeros(0, np.int32)
        self._hindsight: list[Hindsight] = []
        self._loans: list[Loan] = []
        self._pooled = (0, 0)
        self._may_grow = True  # until a flow has brought few new streams

    def __call__(self, flow: Flow) -> Flow:
        whole, count = flow.whole, len(flow.whole)
        own = slice(None) if flow.at is None else flow.at
        self._hindsight, self._loans = [], []
        if not count:
            return flow
        known = self.explainer.channels
        channels, values = self._channels(whole.keys), np.array(whole.values)
        self._may_grow = self.explainer.channels - known > records.CROWD
        relations, muted = np.full(count, NOBODY), np.zeros(count, np.bool_)
        if len(flow):
            self._enrol()
            self._link()
            relations[own] = flow.streams
            if flow.muted is not None:
                muted[own] = flow.muted
            if channels.min() == NOBODY:
                channels[own] = self.explainer.tables.relations["channel"][flow.streams]
        if (words := is_word(values)).any():
            values, relations[words] = as_numbers(values), NOBODY
        if codes := self._monitor.codes:
            values[np.isin(values, codes)] = np.nan
        moments = np.arange(count) if whole.moments is None else whole.moments
        heard = Heard(channels, relations, values, whole.microseconds, moments, muted)
        counterpart = self._counterpart if self._bank.baseline.decider else None
        found, self._hindsight, self._loans = self.explainer.update(heard, counterpart)
        self._values, self._expected, self._suspects = values, found.expected, found.suspects
        if not len(flow):
            return flow
        if self._hindsight and words.any():
            self._hindsight += self._states_beside(flow, words, heard)
        self._note_waits(flow)
        # A reading with no expected value still meets any hard limits, and may show a fault in plain sight.
        needed = bool(self._named) and not (self._bank.policy.guarded or self._bank.baseline.decider)
        self._pool()
        withheld = found.withheld[own]
        flow = replace(
            flow, sides=found.expected[own, None], vouched=found.shared[own] if self._rings else None
        )
        return flow.mute(withheld > 0 if needed else withheld == TOO_SOON)

    def chart(self, charting: Charting, flow: Flow) -> Found:
        """Add the expected values to the events.

        Just before a baseline is fitted, it is given the expected values of the readings that it has kept.
        It ends when its relation's learning does.
        """
        if self._loans:
            charting = partial(self._chart_lending, charting)
        if self._hindsight and self._bank.baseline.learn:
            found = self._chart_revising(charting, flow)
        else:
            found = charting(flow)
        # A decider watches a stream by its own readings too, so it can do without its siblings.
        if len(flow) and not self._named and not self._bank.baseline.decider:
            self._note_lost_siblings(flow)
        return [
            (place, replace(event, expectation=self._expectation(place)) if event.is_level else event)
            for place, event in found
        ]

    def is_crowded(self, readings: int) -> bool:
        """Whether a crowd of streams may begin or end its learning within so many readings."""
        return self._may_grow or self.explainer.is_crowded(readings)

    def findings(self, row: int) -> list[Finding]:
        """What a person should know of a stream's expected value."""
        if row >= self.explainer.relations or not self._bank.baseline.is_level(self._bank.model(row)):
            return []
        return list(account.findings(self.explainer.tables, row, self._name))

    def export(self, row: int) -> StoredRelation | None:
        """A stream's relation as a calibration holds it, once it is learned."""
        return self.explainer.export(row, self._stored_name)

    def apart(self) -> list[Apart]:
        """The streams that have always run apart from their peers."""
        if not self._rings:
            return []
        return self._rings.apart(self.explainer.tables.peers[:, 0])

    def unexplained(self) -> list[int]:
        relations = self.explainer.tables.relations
        lost = (relations["phase"] == records.EXPLAINED) & np.isin(relations["hold"], list(_TROUBLES))
        return list(np.flatnonzero(lost).tolist())

    def peerless(self) -> Ints:
        """The rows that have been running for a while, and have met no peers; none unless most are so."""
        known, counts = self.explainer.tables.peers, self._bank.view.count
        size = min(len(known), len(counts)) * known.shape[1]
        known = known[:size].ravel()
        running = (known["heard"] > 0) & (counts[:size] >= FEWEST_FOR_SIBLINGS)
        rows = np.flatnonzero(running & (known["count"] == 0))
        return rows if 2 * len(rows) > running.sum() else rows[:0]

    def relearn(self, rows: Ints) -> None:
        self.explainer.relearn(rows[rows < self.explainer.relations])

    def reset_level(self, rows: Ints) -> None:
        known = self.explainer.relations
        self.explainer.reset_level(rows[rows < known], self._bank.view.in_alarm[:known])

    def take_over(self, old: "Explaining", rows: Ints, *, expire: bool) -> None:
        """Go on with the relations in `rows` of `old`, which is then spent."""
        old._link()
        kept = old.explainer.keep(rows[rows < old.explainer.relations], expire=expire)
        self.explainer = old.explainer
        self._name_channels(
            np.arange(len(kept)), *(old._spans(keys[kept]) for keys in (old._keys, old._homes))
        )

    def adopt(self, other: "Explaining", theirs: Ints, rows: Ints) -> None:
        other._enrol()
        self._enrol()
        used, channels = other.explainer.channels_of(theirs), np.full(other.explainer.channels, NOBODY)
        channels[used] = self._named_channels(self._names.ids(other._spans(other._keys[used])))
        grouped = used[other.explainer.tables.channels["group"][used] != NOBODY]
        self._group(channels[grouped], self._names.ids(other._spans(other._homes[grouped])))
        self.explainer.adopt(other.explainer, theirs, rows, channels)
        self._pooled, self._linked = (0, 0), 0

    @property
    def reshaped(self) -> bool:
        return self.explainer.reshaped

    @property
    def names_in_use(self) -> int:
        return self.explainer.channels

    @property
    def bytes_a_stream(self) -> int:
        return self.explainer.bytes_a_relation

    @property
    def bytes_to_learn(self) -> int:
        """What a stream and its drivers send meanwhile."""
        senders = 1 + len(self._named) + bool(self._rings)
        return senders * self.explainer.bytes_to_learn

    @property
    def fits(self) -> int:
        return self.explainer.fits

    def save(self, *, full: bool) -> Iterator[StoredRelations]:
        for table, rows, lines in self.explainer.save(full=full):
            keys = (self._keys[rows], self._homes[rows]) if table == "channels" else ()
            names = tuple(pack(self._spans(each)) for each in keys)
            yield StoredRelations(self._monitor.name, table, rows.astype("<i8").tobytes(), lines, names)

    def load(self, section: object) -> None:
        if not isinstance(section, StoredRelations):
            return
        rows = np.frombuffer(section.rows, "<i8")
        self.explainer.load(StoredLines(section.table, rows, section.lines))
        if section.names:
            self._name_channels(rows, *(unpack(*each) for each in section.names))

    def _pool(self) -> None:
        """Siblings are brought together and put in order, so their evidence can be pooled."""
        count, tables = len(self._bank), self.explainer.tables
        if self.explainer.siblings and self._pooled != (count, self.explainer.channels):
            self._bank.pool(tables.channels["group"][tables.relations["channel"][:count]].astype(np.int64))
            self._pooled = count, self.explainer.channels

    def _states_beside(self, flow: Flow, words: Bools, heard: Heard) -> list[Hindsight]:
        """Streams of words learn no relation. They end their baselines with their siblings."""
        groups = self.explainer.tables.channels["group"][heard.channels]
        companies = heard.moments * self.explainer.channels + np.where(
            groups == NOBODY, heard.channels, groups
        )
        early = [each.position for each in self._hindsight if len(each.values) < self.explainer.learn]
        ended = np.isin(companies, companies[early])
        at, nothing = np.flatnonzero((words & ended)[flow.places]), np.zeros(0)
        beside = zip(flow.places[at].tolist(), flow.streams[at].tolist(), strict=True)
        return [Hindsight(position, row, nothing, nothing, nothing) for position, row in beside]

    def _chart_revising(self, charting: Charting, flow: Flow) -> Found:
        """Each lesson goes between two readings of its stream. The flow is cut as seldom as that allows."""
        lessons, places = sorted(self._hindsight, key=lambda each: each.position), flow.places
        ends, before = np.full((2, len(self._bank)), -1)
        ends[[each.row for each in lessons]] = [each.position for each in lessons]
        earlier = places < ends[flow.streams]
        np.maximum.at(before, flow.streams[earlier], places[earlier])
        cuts: list[list[Hindsight]] = []
        for lesson in lessons:
            if not cuts or before[lesson.row] >= cuts[-1][0].position:
                cuts.append([])
            cuts[-1].append(lesson)
        found, done = Found(), 0
        for some in cuts:
            start, done = done, int(places.searchsorted(some[0].position))
            found += charting(flow.take(np.arange(start, done)))
            found += [(int(ends[clear.stream]), clear) for clear in self._revise(some, flow)]
        found += charting(flow.take(np.arange(done, len(flow))))
        return sorted(found, key=lambda hit: hit[0])

    def _chart_lending(self, charting: Charting, flow: Flow) -> Found:
        """A stream that borrowed a peer's relation takes that peer's baseline too, as it was just then."""
        found, done = Found(), 0
        for loan in self._loans:
            at = int(flow.places.searchsorted(loan.position))
            if at < len(flow) and flow.places[at] == loan.position:
                found += charting(flow.take(np.arange(done, at)))
                self._bank.lend(loan.lender, loan.row)
                done = at
        return found + charting(flow.take(np.arange(done, len(flow))))

    def _counterpart(self, lender: int, row: int, channel: int) -> int:
        assert self._rings  # only peers lend
        theirs, own = self._names.texts(self._rings.assets_of(np.array([lender, row])))
        name = self._names.texts(self._keys[channel : channel + 1])[0].replace(theirs, own, 1)
        key = self._names.ids(Spans.of([name]))
        self._of_name = grown(self._of_name, len(self._names), NOBODY)
        return int(self._of_name[key[0]])

    def _link(self) -> None:
        """Put the relations in their rings of peers, if any have come or gone."""
        if self._rings and self._linked != (count := self.explainer.relations):
            channels = self._peers_channels(self.explainer.tables.relations["channel"][:count])
            self.explainer.link(self._rings.following(count), channels)
            self._linked = count

    def _peers_channels(self, channels: Ints) -> Ints:
        """For each stream's channel, the one that has the mean of its peers."""
        return self._named_channels(self._of_peers(self._keys[channels]))

    def _revise(self, lessons: list[Hindsight], flow: Flow) -> list[Event]:
        """A baseline may have ended early. With named drivers it is then learned again, which may clear."""
        rows, learn = np.array([each.row for each in lessons]), self.explainer.learn
        wanted = np.array([not np.isnan(each.expected).all() for each in lessons])
        wanted &= ~self._bank.view.copy(rows).charting | bool(self._named)
        revised, timed = list(compress(lessons, wanted)), flow.whole.times
        readings = [np.column_stack([each.values, each.expected])[:-1] for each in revised]
        times = [each.times[:-1] + (np.nan if timed[each.position] == NO_TIME else 0) for each in revised]
        clears = self._bank.regather(rows[wanted], readings, times)
        self._bank.hurry(rows[[len(each.values) < learn for each in lessons]], learn - learn // HASTE - 1)
        return clears

    def _expectation(self, place: int) -> Expectation | None:
        if np.isnan(self._expected[place]):
            return None
        suspect = None if self._suspects[place] == NOBODY else self._name(int(self._suspects[place]))
        return Expectation(float(self._values[place]), float(self._expected[place]), suspect)

    def _spans(self, keys: Ints) -> Spans:
        return self._names.spans(keys)

    def _stored_name(self, channel: int) -> str:
        return self._names.texts(self._keys[channel : channel + 1])[0].decode(errors="replace")

    def _name(self, channel: int) -> str:
        stream, of_peers, _ = self._stored_name(channel).partition(OF_PEERS.decode())
        return f"the peers of {stream}" if of_peers else stream

    def _name_channels(self, channels: Ints, names: Spans, homes: Spans) -> None:
        size, self._linked = self.explainer.channels, 0
        self._keys, self._homes, self._groups = grown(self._keys, size), grown(self._homes, size), None
        self._keys[channels], self._homes[channels] = self._names.ids(names), self._names.ids(homes)
        self._of_name = grown(self._of_name, len(self._names), NOBODY)
        self._of_name[self._keys[channels]] = channels

    def _filed_as(self, key: int, stream: bytes) -> bytes:
        return next(filter(None, (self._assets.filed_as(key, stream, name) for name in self._named)), stream)

    def _named_channels(self, keys: Ints, room: int | None = None) -> Ints:
        """The channel that goes by each name. New ones are made while there is `room`."""
        self._of_name = grown(self._of_name, len(self._names), NOBODY)
        new = _in_order(keys[self._of_name[keys] == NOBODY])[:room]
        made = self.explainer.add_channels(len(new))
        self._keys, self._homes = (grown(each, self.explainer.channels) for each in (self._keys, self._homes))
        self._keys[made], self._homes[made], self._of_name[new] = new, new, made
        channels: Ints = self._of_name[keys]
        return channels

    def _channels(self, streams: Ints) -> Ints:
        """The channel of each stream. Siblings join their groups in the order first heard."""
        self._of_stream = grown(self._of_stream, len(self._names), _UNHEARD)
        channels = self._of_stream.take(streams)
        if channels.min() > _UNHEARD:
            return channels
        new = _in_order(streams[channels == _UNHEARD])
        room = max(_CHANNELS_A_STREAM * self._capacity() - self.explainer.channels, 0)
        found = self._named_channels(self._filed(new), room)
        self._of_stream[new] = np.where(found == NOBODY, _UNHEARD, found)  # there may be room later
        if self.explainer.siblings:
            self._group(*self._members(found[found != NOBODY], new[found != NOBODY]))
        return np.maximum(self._of_stream[streams], NOBODY)

    def _members(self, channels: Ints, streams: Ints) -> tuple[Ints, Ints]:
        """Channels with their homes. That of a charted stream's peers follows it; without "*", alone."""
        homes = self._assets.of(streams) if self._monitor.joins_all else streams
        if not self._rings:
            return channels, homes
        charted, pairs = self._stream_index.matching(streams), np.c_[channels, channels]
        which = slice(None) if charted is None else charted
        pairs[which, 1] = self._peers_channels(channels[which])
        return pairs.ravel(), homes.repeat(2)

    def _group(self, channels: Ints, assets: Ints) -> None:
        known = self.explainer.tables.channels[: self.explainer.channels]
        if self._groups is None:
            lasts = np.flatnonzero((known["group"] != NOBODY) & (known["next"] == NOBODY))
            lasts = lasts[np.argsort(known["group"][lasts])]
            firsts, sizes = known["group"][lasts], np.bincount(known["group"] + 1)[1:]
            self._groups = dict(
                zip(self._homes[lasts].tolist(), np.c_[firsts, lasts, sizes[firsts]].tolist(), strict=True)
            )
        new, joining = known["group"][channels] == NOBODY, {}
        for channel, asset in zip(channels[new].tolist(), assets[new].tolist(), strict=True):
            if channel not in joining:
                first, last, size = self._groups.get(asset, (NOBODY, NOBODY, GROUP_SIZE))
                first, last, size = (first, last, size) if size < GROUP_SIZE else (channel, NOBODY, 0)
                joining[channel], self._groups[asset] = (
                    (channel, first, last, asset),
                    (first, channel, size + 1),
                )
        channels, firsts, lasts, assets = np.array(list(joining.values()), np.int64).reshape(-1, 4).T
        self._homes[channels] = assets
        self.explainer.join_groups(channels, firsts, lasts)

    def _enrol(self) -> None:
        """Give the bank's new streams their relations."""
        rows = np.arange(self.explainer.relations, len(self._bank))
        if not len(rows):
            return
        streams = [key.partition(RECIPE_MARK)[0] for key in self._names.texts(self._stream_index.keys(rows))]
        keys = self._names.ids(Spans.of(streams))
        names = [
            form
            for key, stream in zip(keys.tolist(), streams, strict=True)
            for name in self._named
            for form in (self._assets.within(key, stream, name), name)
        ]
        own = self._named_channels(self._filed(keys))
        pairs = self._named_channels(self._names.ids(Spans.of(names))).reshape(len(rows), len(self._named), 2)
        self.explainer.add_relations(own, pairs)
        self._seed(rows)

    def _seed(self, rows: Ints) -> None:
        """Give new streams the relations that a calibration has for them."""
        calibrated = self._bank.calibrated
        for row, taught in zip(rows.tolist(), self._stream_index.taught(rows, calibrated), strict=True):
            if calibrated and taught and taught.relation:
                names = self._names.ids(Spans.of(name.encode() for name in taught.relation.channels))
                self.explainer.install(row, taught.relation, calibrated.fields, self._named_channels(names))

    def _note_waits(self, flow: Flow) -> None:
        """Say which named driver holds up each stream, if one does."""
        if not self._named:
            return
        relations = self.explainer.tables.relations
        flow = flow if flow.muted is None else flow.take(np.flatnonzero(~flow.muted))
        keys, holds = flow.keys, relations["hold"][flow.streams]
        held = np.flatnonzero(np.isin(holds, list(_TROUBLES)))
        causes, which = np.unique(relations["cause"][flow.streams[held]], return_inverse=True)
        codes = np.zeros(records.SETTLING + 1, np.int64)
        codes[list(_TROUBLES)] = [1 + REASONS.index(trouble) for trouble in _TROUBLES.values()]
        texts = self._names.texts(self._keys[causes])
        for name in self._named:
            theirs = held[
                np.array([text == name or text.endswith(b"/" + name) for text in texts], np.bool_)[which]
            ]
            troubles = np.zeros(len(flow), np.int64)
            troubles[theirs] = codes[holds[theirs]]
            self._waits.note(name.decode(), keys, troubles)

    def _note_lost_siblings(self, flow: Flow) -> None:
        """Say which streams are charted by what siblings leave, and lack one that no other stands in for."""
        lost = self.explainer.tables.relations["hold"][flow.streams] == records.OLD
        if lost.any():
            lost &= self._bank.view.flags[flow.streams] & int(Flag.OF_REST) > 0
        if lost.any() or self._waits.has_noted(SIBLINGS):
            self._waits.note(SIBLINGS, flow.keys, lost * (1 + REASONS.index("too_old")))


def _in_order(keys: Ints) -> Ints:
    """Each key once, in the order in which they first come."""
    return keys[np.sort(np.unique(keys, return_index=True)[1])]
