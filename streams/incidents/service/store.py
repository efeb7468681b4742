"""All that Kafka holds of incidents, in memory. Every worker keeps it up to date, and a command reads it."""

import logging
import threading
import time
from collections import defaultdict, deque
from collections.abc import Iterable, MutableMapping

import msgspec
from confluent_kafka import Message

from monitors.detector.durations import seconds
from streams.config.kafka import KafkaSettings
from streams.control.command_log import CommandLog
from streams.control.commands import Respond
from streams.incidents.archive import MOST_BYTES, Archive
from streams.incidents.audit import DAY, ByDay, MonitorAudit, audits, days_in, totals
from streams.incidents.record import decode
from streams.kafka.tail import Tail
from streams.traces import plot_topic

log = logging.getLogger("shiftwatch")

_EXPIRE_EVERY = 60.0
#: Seconds for which the sizes of an alarm wait for its signal to be grouped.
_SIZES_WAIT = 600.0
#: Where this many onsets are is remembered, at up to 450 bytes each.
_MOST_ONSETS = 400_000


class IncidentStore:
    """`sizes` gives the partitions of each topic. Its methods block, and any thread may call them."""

    def __init__(
        self,
        kafka: KafkaSettings,
        sizes: dict[str, int],
        commands: CommandLog,
        store: MutableMapping[bytes, bytes] | None = None,
    ) -> None:
        self.archive = Archive(store)
        #: What was budgeted, and what `auto` monitors forecast, by the key of each partition's record.
        self.budgets: dict[bytes, ByDay] = {}
        self.forecasts: dict[bytes, ByDay] = {}
        #: For the digest of each chart, and the time of each of its onsets: that record's offset and time.
        self.onsets: dict[bytes, dict[int, tuple[int, float]]] = defaultdict(dict)
        #: The latest sizes of alarms that are open or lately were, by their ids, with when they were read.
        self.sizes: dict[str, tuple[plot_topic.Sized, float]] = {}
        #: The id and revision of each incident that has come, for the worker that groups them.
        self.arrivals: deque[tuple[str, int]] = deque(maxlen=100_000)
        #: When the incident topic was last read to its end, on the monotonic clock; None before the first.
        self.current_at: float | None = None
        self.made_at = time.monotonic()
        #: How often the signal topic has been made again.
        self.signals_remade = 0
        self.keep = seconds(kafka.incidents_kept)
        self._kafka, self._sizes, self._commands = kafka, sizes, commands
        self._incidents, self._pictures = Tail(kafka, kafka.incidents), Tail(kafka, kafka.plots)
        self._lock, self._pictures_lock, self._hearing = threading.Lock(), threading.Lock(), threading.Lock()
        self._heard: set[str] = set()
        self._responses: object = None
        self._expired_at, self._indexed = -_EXPIRE_EVERY, 0

    def read_incidents(self) -> None:
        """Read up to the present end of the incident topic."""
        with self._lock:
            began = time.monotonic()
            self._incidents.include(range(self._sizes[self._kafka.incidents]))
            for messages in self._incidents.to_end():
                self._file(messages)
            self.hear()
            if began > self._expired_at + _EXPIRE_EVERY:
                self._expired_at = began
                self.archive.expire(time.time() - self.keep)
                self._forget_sizes(began - _SIZES_WAIT)
            self.current_at = began

    def read_pictures(self) -> None:
        """Read up to the present end of the onsets and budgets."""
        with self._pictures_lock:
            self._pictures.include([plot_topic.FOLLOWED])
            for messages in self._pictures.to_end():
                for message in messages:
                    self._index(message)
                if self._indexed > _MOST_ONSETS:
                    self._forget_onsets()

    def audits(self) -> dict[str, MonitorAudit]:
        """Each `auto` monitor of the whole app, over the latest readings whose incidents are all kept."""
        budgets, forecasts = list(self.budgets.values()), list(self.forecasts.values())
        now = time.time()
        end = min(now, (max(days_in(budgets), default=now // DAY) + 1) * DAY)
        since = end - self.keep
        raised = ((card.verdict, card.charges) for card in self.archive.cards() if card.opened >= since)
        found = audits(raised, totals(budgets, since, end), totals(forecasts, since, end))
        return {name: each for name, each in found.items() if each.unit == "incidents"}

    def hear(self) -> None:
        """Take in the responses that the control topic had when it was last read."""
        with self._hearing:
            if (responses := self._commands.responses) is self._responses:
                return
            for command in responses:
                if command.id not in self._heard and isinstance(action := command.action, Respond):
                    self._heard.add(command.id)
                    for name in action.incidents:
                        self.archive.hear(name, action.response, command.time, len(action.incidents))
            self._responses = responses

    def start_again(self, topic: str) -> None:
        """Take note of a topic that was deleted and made again."""
        if topic == self._kafka.incidents:
            with self._lock:
                self._incidents.close()
                self._incidents = Tail(self._kafka, topic)
                self.archive.lose_topic()
        elif topic == self._kafka.plots:
            with self._pictures_lock:
                self._pictures.close()
                self._pictures, self.onsets = Tail(self._kafka, topic), defaultdict(dict)
        self.signals_remade += topic == self._kafka.signals

    def _file(self, messages: Iterable[Message]) -> None:
        for message in messages:
            try:
                incident = decode(message.value() or b"")
                if not (incident.alarms or incident.merged_into):
                    raise ValueError("it has no alarms")
                self.archive.put(incident, message.timestamp()[1] / 1000)
            except (msgspec.DecodeError, ValueError, RecursionError) as error:
                place = f"offset {message.offset()} of {self._kafka.incidents}[{message.partition()}]"
                log.warning(f"the record at {place} is not an incident, and is ignored: {error}")
            else:
                self.arrivals.append((incident.id, incident.revision))
        if dropped := self.archive.make_room():
            log.error(f"incidents take over {MOST_BYTES >> 20} MB, so the oldest {dropped:,} are not shown")

    def _forget_sizes(self, before: float) -> None:
        still_open = {alarm for card in self.archive.cards() for alarm in card.open_alarms}
        for alarm, (_, read) in self.sizes.copy().items():
            if read < before and alarm not in still_open:
                del self.sizes[alarm]

    def _forget_onsets(self) -> None:
        """Keep the newest, so that there is room for more."""
        places = sorted(place for own in self.onsets.values() for place in own.values())
        places = places[-_MOST_ONSETS * 3 // 4 :]
        kept = (
            (chart, {at: p for at, p in own.items() if p >= places[0]}) for chart, own in self.onsets.items()
        )
        self.onsets, self._indexed = defaultdict(dict, (each for each in kept if each[1])), len(places)

    def _index(self, message: Message) -> None:
        key = message.key() or b""
        if key.startswith(plot_topic.ONSET):
            chart, _, at = key.removeprefix(plot_topic.ONSET).partition(b"/")
            if at.removeprefix(b"-").isdigit():
                self._indexed += int(at) not in self.onsets[chart]
                self.onsets[chart][int(at)] = message.offset() or 0, message.timestamp()[1] / 1000
        if key.startswith(plot_topic.SIZES) and (
            sized := plot_topic.unpacked(message.value(), plot_topic.Sized)
        ):
            self.sizes[key.removeprefix(plot_topic.SIZES).decode(errors="replace")] = sized, time.monotonic()
        for prefix, records in ((plot_topic.BUDGET, self.budgets), (plot_topic.FORECAST, self.forecasts)):
            if key.startswith(prefix) and (days := plot_topic.unpacked(message.value(), ByDay)) is not None:
                records[key] = days
