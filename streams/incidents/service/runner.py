"""The job of one worker at a time: signals in, incidents out, and verdicts back to the detectors.

The incident topic is all its state. A signal's offset is committed once the incidents that hold it are
written. Taking a signal again changes nothing, so a crash between the two loses nothing and opens none twice.
"""

import asyncio
import logging
import threading
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from confluent_kafka import Message
from msgspec.structs import replace

from streams.incidents.account import with_sizes
from streams.incidents.archive import IncidentSummary
from streams.incidents.grouper import Grouper, in_safe_order, instant_alarms
from streams.incidents.paging import may_page_again, stamped
from streams.incidents.record import Incident
from streams.incidents.responses import as_written
from streams.incidents.service.barrier import OffsetBarrier, live_ones
from streams.incidents.service.store import IncidentStore
from streams.incidents.service.verdicts import VerdictPublisher
from streams.kafka import clients
from streams.kafka.signal_topic import signal_in
from streams.kafka.tail import Tail
from streams.runtime.context import Context
from streams.runtime.membership import Key, Membership
from streams.runtime.sender import Outgoing
from streams.signals import Signal
from streams.traces.plot_topic import Sized, pause_after

log = logging.getLogger("shiftwatch")

#: Signals wait at most so many seconds for slower partitions, and at most so many of them wait.
PATIENCE, _MOST_WAITING = 20.0, 30_000
#: Seconds between looks over all the incidents, which also commit again, since Kafka drops an idle offset.
_SURVEY_EVERY = 60.0
#: An open incident is written again after a day, or half the time for which it is kept.
_REFRESH = 86400.0
_AT_ONCE = 500


class Queued(NamedTuple):
    partition: int
    offset: int
    #: The record's timestamp, in seconds.
    written: float
    signal: Signal


class ReadySignals(NamedTuple):
    """Signals that are ready to be grouped."""

    signals: list[Signal]
    #: The ids of the alarms that are news, and not from a backlog.
    live: set[str]
    #: And of those that will get no clear.
    instant: set[str]
    #: Whether no partition is behind them, so that an incident which they leave open is still going on.
    level: bool
    #: The offsets of the signal topic before which there is nothing more to group.
    offsets: dict[int, int]


@dataclass
class Delay:
    """One runner hands this to the next, so that a run of rebalances cannot hold signals for ever."""

    #: The committed offsets of the signal topic.
    offsets: dict[int, int] = field(default_factory=dict)
    #: When signals after them began to wait, on the monotonic clock.
    since: float | None = None


class IncidentRunner:
    """For one generation of the group. `hold` is the age, in seconds, from which a message is a backlog."""

    def __init__(
        self, context: Context, store: IncidentStore, membership: Membership, hold: float, wait: Delay
    ) -> None:
        self._context, self._store, self._archive = context, store, store.archive
        self._kafka, self._membership, self._hold = context.kafka, membership, hold
        self._publisher = VerdictPublisher(context, store.archive)
        self._tail = Tail(self._kafka, self._kafka.signals)
        #: For offsets alone. A consumer that is fetching answers only between its fetches.
        self._consumer = clients.consumer(self._kafka)
        #: A thread goes on reading after its task is cancelled, and a client must not be closed under it.
        self._reading = threading.Lock()
        self._waiting: list[Queued] = []
        self._barrier: OffsetBarrier | None = None
        self._wait, self._surveyed_at = wait, 0.0
        #: Open incidents that will page once it is sure that no backlog holds their clears.
        self._unconfirmed: set[str] = set()
        self._own: set[tuple[str, int]] = set()
        self._signals_remade = store.signals_remade
        #: The store's sizes, as they were when the incidents were last brought up to date with them.
        self._sized: dict[str, tuple[Sized, float]] = {}
        #: Incidents whose sizes have changed too soon after they were written.
        self._outdated: set[str] = set()

    async def start(self) -> None:
        """Go on from what the last one wrote and committed."""
        for number in range(self._context.sizes[self._kafka.signals]):
            committed, _ = await self._context.seam.committed((self._kafka.signals, number))
            self._tail.next[number] = max(committed, 0)
        if self._wait.offsets != self._tail.next:  # another worker has grouped what was waiting
            self._wait.offsets, self._wait.since = dict(self._tail.next), None
        await asyncio.to_thread(self._context.commands.refresh)
        await asyncio.to_thread(self._store.read_incidents)
        self._store.arrivals.clear()
        self._grouper = Grouper(self._archive)
        cards = self._archive.cards()
        self._unconfirmed = {card.id for card in cards if card.is_open and not card.active}
        self._publisher.consider(card.id for card in cards if card.acknowledged or card.paged_again)

    async def next_signals(self) -> ReadySignals:
        """This waits a moment for signals, and may have none."""
        if self._store.signals_remade != self._signals_remade:
            raise clients.failure(f"{self._kafka.signals} was made again")
        counts = self._context.seam.partition_counts()
        keys = [(topic, number) for topic, count in counts.items() for number in range(count)]

        def gather() -> ReadySignals:
            with self._reading:
                return self._gather(keys)

        return await asyncio.to_thread(gather)

    async def take(self, ready: ReadySignals) -> None:
        """Group the signals, write the incidents, commit, and tell the detectors of any verdicts."""
        if surveying := time.monotonic() > self._surveyed_at + _SURVEY_EVERY:
            self._surveyed_at = time.monotonic()
        first, second = await asyncio.to_thread(self._changes, ready, surveying=surveying)
        for incidents in filter(None, (first, second)):
            await self._write(incidents)
        if ready.offsets != self._wait.offsets or surveying:
            marks = {(self._kafka.signals, number): (offset, "") for number, offset in ready.offsets.items()}
            await self._context.seam.commit(marks, self._membership.generation)
            self._wait.offsets = ready.offsets
        await asyncio.to_thread(self._publisher.tell)

    def close(self) -> None:
        """This blocks."""
        with self._reading:
            self._tail.close()
            self._consumer.close()

    def _gather(self, keys: list[Key]) -> ReadySignals:
        sources = [key for key in keys if key[0] != self._kafka.repartition]
        self._tail.include(range(self._context.sizes[self._kafka.signals]))
        self._read([self._tail.take(0.25)])
        since = self._wait.since or time.monotonic()
        if self._waiting:
            self._wait.since = since
        if overdue := time.monotonic() > since + PATIENCE:
            self._read(self._tail.to_end())
        if self._barrier is None and (self._waiting or self._unconfirmed):
            self._barrier = OffsetBarrier(self._consumer, sources, set(keys) - set(sources))
        level = bool(self._barrier and self._barrier.is_reached()) and self._read(self._tail.to_end())
        ready: list[Queued] = []
        if len(self._waiting) >= _MOST_WAITING or overdue:
            ready = self._release(lambda signal: True)
        elif level and self._barrier:
            ready = self._release(self._barrier.covers)
        if level:
            self._barrier = None
        signals, commands = [each.signal for each in ready], self._context.commands
        if ready:
            commands.refresh()
        instant = instant_alarms(((each.written, each.signal) for each in ready), commands.configs)
        # The embedded broker has no index of times.
        live = signals if self._context.embedded else live_ones(self._consumer, signals, sources, self._hold)
        offsets = self._tail.next | {each.partition: each.offset for each in reversed(self._waiting)}
        return ReadySignals(signals, {signal.alarm or signal.id for signal in live}, instant, level, offsets)

    def _read(self, pieces: Iterable[list[Message]]) -> bool:
        """False if there were more than can wait."""
        for messages in pieces:
            for message in messages:
                if (signal := signal_in(message, log.warning)) and signal.kind != "stale":
                    place = message.partition() or 0, message.offset() or 0
                    self._waiting.append(Queued(*place, message.timestamp()[1] / 1000, signal))
            if len(self._waiting) >= _MOST_WAITING:
                return False
        return True

    def _release(self, is_ready: Callable[[Signal], bool]) -> list[Queued]:
        """No signal overtakes an earlier one of its stream."""
        ready, held, waiting = [], set(), []
        for each in self._waiting:
            if each.signal.stream not in held and is_ready(each.signal):
                ready.append(each)
            else:
                held.add(each.signal.stream)
                waiting.append(each)
        self._waiting, self._wait.since = waiting, time.monotonic() if waiting else None
        return ready

    def _changes(self, ready: ReadySignals, *, surveying: bool) -> tuple[list[Incident], list[Incident]]:
        archive = self._archive
        self._store.hear()
        changed = {e.id: e for e in self._grouper.changes(ready.signals, ready.instant, self._strays())}
        now = time.time()
        again = archive.unwritten() | (self._unconfirmed if ready.level else set())
        self._unconfirmed -= again
        if surveying:
            still_open = [card for card in archive.cards() if card.is_open]
            due = now - min(_REFRESH, self._store.keep / 2)
            again |= {card.id for card in still_open if card.written < due}
            self._unconfirmed |= {card.id for card in still_open if card.held and may_page_again(card, now)}
        changed |= {each.id: each for each in map(archive.exactly, again - changed.keys()) if each}
        changed = self._resized(changed, now)
        for name, incident in changed.items():
            was, is_live = archive.card(name), any(alarm.id in ready.live for alarm in incident.alarms)
            changed[name] = new = stamped(
                incident, was, now, self._hold, is_live=is_live, is_level=ready.level
            )
            self._unconfirmed.discard(name)
            if new.is_open and (not new.active or (new.held and was and may_page_again(was, now))):
                self._unconfirmed.add(name)
        return in_safe_order(list(changed.values()), archive)

    def _resized(self, changed: dict[str, Incident], now: float) -> dict[str, Incident]:
        """These incidents with the latest sizes of their open alarms, and any others that those change."""
        before, self._sized = self._sized, self._store.sizes.copy()
        assets = {each[0].asset for alarm, each in self._sized.items() if each is not before.get(alarm)}
        sizes = {alarm: sized.sizes for alarm, (sized, _) in self._sized.items()}
        found = {name: with_sizes(incident, sizes) for name, incident in changed.items()}
        self._outdated |= {card.id for asset in assets for card in self._archive.cards(asset) if card.is_open}
        for name in list(self._outdated):
            card, old = self._archive.card(name), None
            if card and name not in changed:
                if now - card.written < pause_after(now - card.noticed):
                    continue
                old = self._archive.exactly(name)
            self._outdated.discard(name)
            if old and (new := with_sizes(old, sizes)) is not old:
                found[name] = new
        return found

    def _strays(self) -> list[IncidentSummary]:
        """Incidents that an earlier runner wrote late, as one does that wakes from a freeze."""
        arrivals = self._store.arrivals
        arrived = {arrivals.popleft() for _ in range(len(arrivals))}
        strays, self._own = arrived - self._own, self._own - arrived
        return [card for name, _ in strays if (card := self._archive.card(name))]

    async def _write(self, incidents: list[Incident]) -> None:
        """A revision is the time, so one that a frozen worker sends late is lower than its successor's."""
        for start in range(0, len(incidents), _AT_ONCE):
            messages = []
            for incident in incidents[start : start + _AT_ONCE]:
                card = self._archive.card(incident.id)
                revision = max(card.revision + 1 if card else 0, time.time_ns() // 10**6)
                self._own.add((incident.id, revision))
                record = replace(as_written(incident), revision=revision).encode()
                messages.append(Outgoing(self._kafka.incidents, incident.id.encode(), record))
            while not self._membership.leased:  # noqa: ASYNC110
                await asyncio.sleep(0.05)
            await self._context.sender.offer(messages)
        await asyncio.to_thread(self._store.read_incidents)
        self._publisher.consider(incident.id for incident in incidents)
