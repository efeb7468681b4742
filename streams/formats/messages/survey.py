"""What a sample of a topic holds: its streams, how often each reports, and what could not be read."""

from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np

from monitors.arrays import NO_TIME
from streams.formats.columns import Records, Wanted
from streams.formats.messages.general import GeneralReader
from streams.formats.messages.layout import layout_of
from streams.formats.messages.source import Source

_ENOUGH = 1_000_000


class SampledStream(NamedTuple):
    name: str
    readings: int
    #: The usual time between readings in seconds, if the sample spans any.
    interval: float | None
    latest: float
    partitions: int


class TopicSurvey(NamedTuple):
    streams: list[SampledStream]
    #: For each reason, how often it was given, and one example.
    rejects: dict[str, tuple[int, str]]


def survey(source: Source, sample: list[Records]) -> TopicSurvey:
    """`sample` has one `Records` a partition. Of very large messages it reads only the first."""
    reader = GeneralReader(source, layout_of(source, Wanted()))
    found = defaultdict(list)
    counts: Counter[str] = Counter()
    examples: dict[str, str] = {}
    for partition, records in enumerate(sample):
        first = seen = 0
        while first < len(records) and seen < _ENOUGH // len(sample):
            readings, done = reader.read(records, list(range(first, len(records))))
            first, seen = first + done, seen + len(readings) + len(readings.rejects)
            for index, time in enumerate(readings.times.tolist()):
                found[readings.streams[index] or b""].append((time, float(readings.values[index]), partition))
            for reject in readings.rejects:
                counts[reject.reason] += 1
                examples.setdefault(reject.reason, reject.detail)
    streams = [_stream(name.decode(), found[name]) for name in sorted(found)]
    return TopicSurvey(streams, {reason: (count, examples[reason]) for reason, count in counts.most_common()})


def _stream(name: str, readings: list[tuple[int, float, int]]) -> SampledStream:
    times, values, partitions = zip(*sorted(readings, key=lambda reading: reading[0]), strict=True)
    moments, counts = np.unique([time for time in times if time != NO_TIME], return_counts=True)
    # Medians see past a gap, and past a clock so coarse that several readings share each time.
    interval = float(np.median(np.diff(moments)) / np.median(counts) / 1e9) if len(moments) > 1 else None
    return SampledStream(name, len(values), interval, values[-1], len(set(partitions)))
