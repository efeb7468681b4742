"""What a sample of a topic holds: its streams, how often each reports, and what could not be read."""

import re
from collections import Counter
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from monitors.arrays import NO_TIME, Floats, Ints
from monitors.baseline.kinds.recognition import likely_kind
from monitors.words import is_word, word_of
from streams.formats.columns import Records, Wanted
from streams.formats.messages import Source, decoder
from streams.formats.messages.layout import layout_of
from streams.formats.states import is_usual, names_a_state
from streams.pipeline.state.names import Names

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
    decode, names, cut_short = decoder(source, Wanted(states=states)), Names(), False
    parts = [(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0), np.zeros(0, np.int64))]
    counts: Counter[str] = Counter()
    examples: dict[str, str] = {}
    for partition, records in enumerate(sample):
        read = seen = 0
        for part, readings in decode.steps(records):
            read, seen = read + len(part), seen + len(readings) + len(readings.rejects)
            ids = names.ids(readings.streams)
            parts.append((ids, readings.times, readings.values, np.full(len(ids), partition)))
            for reject in readings.rejects:
                counts[reject.reason] += 1
                examples.setdefault(reject.reason, reject.detail)
            if seen >= _ENOUGH // len(sample):
                break
        cut_short |= read < len(records)
    ids, times, values, partitions = map(np.concatenate, zip(*parts, strict=True))
    order, texts = np.lexsort((times, ids)), [name.decode() for name in names.texts(np.arange(len(names)))]
    ids, times, values = ids[order], times[order], values[order]
    spread = np.bincount(np.unique(ids * len(sample) + partitions[order]) // max(len(sample), 1)).tolist()
    ends = np.cumsum(np.bincount(ids)).tolist()
    own = (values[start:end] for start, end in pairwise([0, *ends]))
    streams = list(map(_stream, texts, own, _intervals(ids, times, len(texts)).tolist(), spread))
    rejects = {reason: (count, examples[reason]) for reason, count in counts.most_common()}
    beside = _words_beside_numbers(source, sample)
    labels = sorted({field for field, word in beside if is_usual(word) or names_a_state(field)})
    said, worded = Counter(beside), is_word(values)
    for (at, code), count in Counter(zip(ids[worded].tolist(), values[worded].tolist(), strict=True)).items():
        if isinstance(streams[at].latest, str):
            said[re.split("[/.:]", texts[at])[-1], word_of(code)] += count
    running = next((each for each, _ in said.most_common() if each[1].lower() in _RUNNING), None)
    return TopicSurvey(sorted(streams), rejects, labels, cut_short, running=running)


def _words_beside_numbers(source: Source, sample: list[Records]) -> list[tuple[str, str]]:
    """Those of some wide messages, each after its field."""
    wanted = Wanted(worded=("*",))
    if layout_of(source, wanted).wide is None or not sample:
        return []
    _, readings = next(decoder(source, wanted).steps(sample[0].take(slice(500))))
    return [
        ((readings.streams[at] or b"").decode().rpartition("/")[2], word_of(readings.values[at]))
        for at in np.flatnonzero(is_word(readings.values)).tolist()
    ]


def _stream(name: str, values: Floats, interval: float, partitions: int) -> SampledStream:
    last = float(values[-1])
    latest = word_of(last) if is_word(last) else last
    kind = likely_kind(values) if len(values) >= FEWEST_FOR_A_KIND or isinstance(latest, str) else "unknown"
    return SampledStream(name, len(values), interval if interval > 0 else None, latest, partitions, kind)


def _intervals(ids: Ints, times: Ints, streams: int) -> Floats:
    """Each stream's in seconds, or NaN. The readings are in order of stream, and then of time.

    Medians see past a gap, and past a clock so coarse that several readings share each time.
    """
    ids, times = ids[times != NO_TIME], times[times != NO_TIME]
    moments = np.flatnonzero(np.diff(ids, prepend=-1) | np.diff(times, prepend=0))
    sharing, ids, times = np.diff(moments, append=len(ids)), ids[moments], times[moments]
    follows = np.diff(ids) == 0
    return (
        _medians(ids[1:][follows], np.diff(times)[follows], streams) / _medians(ids, sharing, streams) / 1e9
    )


def _medians(ids: Ints, numbers: Ints, streams: int) -> Floats:
    counts, ordered = np.bincount(ids, minlength=streams), np.append(numbers[np.lexsort((numbers, ids))], 0)
    starts = np.cumsum(counts) - counts
    return np.where(
        counts, ordered[starts + (counts - 1) // 2] / 2 + ordered[starts + counts // 2] / 2, np.nan
    )
