"""What a sample of a topic holds: its streams, how often each reports, and what could not be read."""

import re
from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np

from monitors.arrays import NO_TIME
from monitors.baseline.kinds.recognition import likely_kind
from monitors.words import is_word, word_of
from streams.formats.columns import Records, Wanted
from streams.formats.messages.general import GeneralReader
from streams.formats.messages.layout import layout_of
from streams.formats.messages.source import Source
from streams.formats.states import is_usual, names_a_state

_ENOUGH = 1_000_000
FEWEST_FOR_A_KIND = 20
_RUNNING = ("running", "run", "operating", "producing")


class SampledStream(NamedTuple):
    name: str
    readings: int
    #: The usual time between readings in seconds, if the sample spans any.
    interval: float | None
    #: A number, or the word of a state.
    latest: float | str
    partitions: int
    #: What the sample suggests, or `unknown`. Its own baseline decides.
    kind: str


class TopicSurvey(NamedTuple):
    streams: list[SampledStream]
    #: For each reason, how often it was given, and one example.
    rejects: dict[str, tuple[int, str]]
    #: The fields of wide messages that hold states.
    labels: list[str]
    #: Whether some of the sample was left unread, and whether it was all that the topic holds.
    cut_short: bool
    whole_topic: bool = False
    #: The field or tag that most often said that a machine was running, and its word.
    running: tuple[str, str] | None = None


def survey(source: Source, sample: list[Records], *, states: bool = False) -> TopicSurvey:
    """`sample` has one `Records` a partition. Of very large messages it reads only the first."""
    reader = GeneralReader(source, layout_of(source, Wanted(states=states)))
    found, cut_short = defaultdict(list), False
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
        cut_short |= first < len(records)
    streams = [_stream(name.decode(), found[name]) for name in sorted(found)]
    rejects = {reason: (count, examples[reason]) for reason, count in counts.most_common()}
    beside = _words_beside_numbers(source, sample)
    labels = sorted({field for field, word in beside if is_usual(word) or names_a_state(field)})
    said = Counter(beside) + Counter(
        (re.split("[/.:]", stream.name)[-1], word_of(value))
        for stream in streams
        if isinstance(stream.latest, str)
        for _, value, _ in found[stream.name.encode()]
        if is_word(value)
    )
    running = next((each for each, _ in said.most_common() if each[1].lower() in _RUNNING), None)
    return TopicSurvey(streams, rejects, labels, cut_short, running=running)


def _words_beside_numbers(source: Source, sample: list[Records]) -> list[tuple[str, str]]:
    """Those of some wide messages, each after its field."""
    layout = layout_of(source, Wanted(worded=("*",)))
    if layout.wide is None or not sample:
        return []
    readings, _ = GeneralReader(source, layout).read(sample[0], list(range(min(len(sample[0]), 500))))
    return [
        ((readings.streams[at] or b"").decode().rpartition("/")[2], word_of(readings.values[at]))
        for at in np.flatnonzero(is_word(readings.values)).tolist()
    ]


def _stream(name: str, readings: list[tuple[int, float, int]]) -> SampledStream:
    times, values, partitions = zip(*sorted(readings, key=lambda reading: reading[0]), strict=True)
    moments, counts = np.unique([time for time in times if time != NO_TIME], return_counts=True)
    # Medians see past a gap, and past a clock so coarse that several readings share each time.
    interval = float(np.median(np.diff(moments)) / np.median(counts) / 1e9) if len(moments) > 1 else None
    latest = word_of(values[-1]) if is_word(values[-1]) else values[-1]
    telling = len(values) >= FEWEST_FOR_A_KIND or isinstance(latest, str)
    kind = likely_kind(np.array(values)) if telling else "unknown"
    return SampledStream(name, len(values), interval, latest, len(set(partitions)), kind)
