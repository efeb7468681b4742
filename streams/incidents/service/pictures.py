"""The readings of an incident's streams from their onsets on, fetched from the plots topic."""

import math
from bisect import bisect_right
from collections.abc import Iterator
from contextlib import closing

import msgspec
import numpy as np
from confluent_kafka import TopicPartition

from streams.config.kafka import KafkaSettings
from streams.incidents.record import Alarm, Incident
from streams.incidents.service.store import IncidentStore
from streams.kafka import clients
from streams.traces import plot_topic
from streams.traces.plot_topic import Onset

#: Streams in one picture, and the windows of readings that each has from its start and from its end.
_STREAMS, _WINDOWS = 60, 4
_REMEMBERED = 2000
#: A record this many offsets further on is sooner read up to than sought.
_NEAR = 200


class Series(msgspec.Struct):
    """Columns with one entry a reading. Times are milliseconds since 1970."""

    stream: str
    field: str | None
    time: list[float]
    value: list[float]
    expected: list[float | None] | None


class Pictures:
    """Only one thread may call it at a time."""

    def __init__(self, kafka: KafkaSettings, store: IncidentStore) -> None:
        self._kafka, self._store = kafka, store
        #: By a record's offset and its time.
        self._fetched: dict[tuple[int, float], Onset | None] = {}

    def of(self, incident: Incident) -> list[Series]:
        """Those of its first streams whose readings were kept, in order of onset. This blocks."""
        firsts = {alarm.stream: alarm for alarm in reversed(incident.alarms)}
        largest = incident.largest
        places = {
            mover.stream: list(self._places(firsts[mover.stream], incident))
            for number, mover in enumerate(incident.streams)
            if number < _STREAMS or mover.stream == incident.suspect or mover is largest
        }
        if len(self._fetched) > _REMEMBERED:
            self._fetched.clear()
        self._fetch(sorted({place for own in places.values() for place in own} - self._fetched.keys()))
        windows = {
            name: [w for place in own if (w := self._fetched.get(place))] for name, own in places.items()
        }
        series = [_series(name, own) for name, own in windows.items() if own]
        # The last window before an alarm may be that of an earlier incident.
        return [
            each for each in series if each.time and each.time[-1] >= firsts[each.stream].raised * 1000 - 1
        ]

    def _places(self, first: Alarm, incident: Incident) -> Iterator[tuple[int, float]]:
        """The window that holds a chart's first alarm, and later ones while its alarms lasted."""
        own = self._store.onsets.get(plot_topic.chart_digest(first.chart), {}).copy()
        times, end = sorted(own), max(each.cleared for each in incident.alarms if each.chart == first.chart)
        start = max(bisect_right(times, first.raised * 1000 + 1) - 1, 0)
        times = [time for time in times[start:] if time <= end * 1000 + 1 + plot_topic.OUTLINE_AFTER]
        return (own[time] for time in sorted({*times[:_WINDOWS], *times[-_WINDOWS:]}))

    def _fetch(self, places: list[tuple[int, float]]) -> None:
        if not places:
            return
        settings = {"max.partition.fetch.bytes": 512 << 10, "queued.max.messages.kbytes": 512}
        with closing(clients.consumer(self._kafka, settings | {"fetch.wait.max.ms": 10})) as consumer:
            message = None
            for offset, written in places:
                if message is None or offset > (message.offset() or 0) + _NEAR:
                    consumer.assign([TopicPartition(self._kafka.plots, plot_topic.FOLLOWED, offset)])
                    message = None
                while message is None or (not message.error() and (message.offset() or 0) < offset):
                    if (message := consumer.poll(clients.ONE_TRY)) is None:
                        raise clients.failure(f"{self._kafka.plots} does not answer")
                is_there = not message.error() and message.offset() == offset
                self._fetched[offset, written] = (
                    plot_topic.unpacked(message.value(), Onset) if is_there else None
                )


def _series(stream: str, windows: list[Onset]) -> Series:
    alike = [window for window in windows if window.field == windows[0].field]
    time, value = (
        np.frombuffer(b"".join(getattr(each, name) for each in alike), "<f8") for name in ("time", "value")
    )
    expected = np.concatenate(
        [
            np.frombuffer(each.expected, "<f8") if each.expected else np.full(len(each.time) // 8, np.nan)
            for each in alike
        ]
    )
    kept = np.unique(time, return_index=True)[1]
    kept = kept[np.isfinite(time[kept]) & np.isfinite(value[kept])]
    listed = [None if math.isnan(each) else each for each in expected[kept].tolist()]
    known = any(each is not None for each in listed)
    return Series(
        stream, alike[0].field, time[kept].tolist(), value[kept].tolist(), listed if known else None
    )
