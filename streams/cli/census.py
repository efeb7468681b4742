"""Counting a topic's streams for `init`, and listing them by kind."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from statistics import median

from monitors.detector.durations import spell
from streams.cli.output import printable
from streams.cli.survey import FEWEST_FOR_A_KIND, SampledStream, TopicSurvey, survey
from streams.config.settings import Rules
from streams.formats.columns import Records
from streams.formats.messages import Source, decoder
from streams.pipeline.assets import Assets
from streams.pipeline.state.names import Names
from streams.pipeline.state.room import Room

_SHOWN = 20
#: The messages that a census begins with.
FIRST_SAMPLE = 2000
#: A sample grows by this factor, up to so many messages and bytes.
_GROWTH, _MOST_MESSAGES, _MOST_BYTES = 4, 512_000, 200 << 20
#: A fleet's slow tags can be missing from a sample in which all the others repeat, so it has at least this.
_LEAST_MESSAGES = 32_000


def take_census(
    source: Source, records: list[Records], asked: int, sample: Callable[[int], list[Records]]
) -> tuple[list[Records], TopicSurvey]:
    """Read further back than `records` until more messages bring no more streams, or there are no more."""
    found, known = survey(source, records, states=True), 0
    while (count := sum(map(len, records))) >= asked:
        usual = median(stream.readings for stream in found.streams) if found.streams else FEWEST_FOR_A_KIND
        settled = len(found.streams) == known and usual >= FEWEST_FOR_A_KIND and count >= _LEAST_MESSAGES
        size = sum(len(part.values.data) for part in records)
        if settled or found.cut_short or count * _GROWTH > _MOST_MESSAGES or size * _GROWTH > _MOST_BYTES:
            return records, found
        known, asked = len(found.streams), count * _GROWTH
        records = sample(asked)
        found = survey(source, records, states=True)
    return records, found._replace(whole_topic=not found.cut_short)


def assets_of(source: Source, sample: list[Records], found: TopicSurvey) -> dict[str, str]:
    """The asset that a worker would give each stream."""
    rules = Rules((source,))
    assets = Assets(Names(), rules, Room())
    for records in sample if source.asset else ():
        for _, readings in decoder(source, rules.wanted).steps(records):
            assets.learn(source, assets.names.ids(readings.streams), readings.context, None)
    name_of = assets.reader()
    return {stream.name: name_of(stream.name.encode()).decode() for stream in found.streams}


def likely_count(found: TopicSurvey) -> int:
    """The streams that were seen, and by Chao's (1987) estimate those that were missed."""
    times_seen = Counter(stream.readings for stream in found.streams)
    missed = times_seen[1] * (times_seen[1] - 1) / (2 * (times_seen[2] + 1))
    return len(found.streams) + (0 if found.whole_topic else round(min(missed, 9 * len(found.streams))))


def listing(found: TopicSurvey, assets: dict[str, str]) -> Iterator[str]:
    """A line for each stream or, in a fleet, for each family of streams of one kind."""
    streams = found.streams
    if len(streams) <= _SHOWN:
        yield from _table(("stream", "kind", "readings", "interval", "latest"), [*map(_one, streams)])
    else:
        families = defaultdict(list)
        for stream in streams:
            families[_family(stream.name, assets[stream.name]), stream.kind].append(stream)
        ranked = sorted(families.items(), key=lambda family: (-len(family[1]), family[0]))
        rows = [_many(pattern, members) for (pattern, _), members in ranked]
        yield from _table(("streams", "kind", "count", "interval", "latest"), rows[:_SHOWN])
        if rest := sum(len(members) for _, members in ranked[_SHOWN:]):
            yield f"  and {rest:,} more"
        kinds = Counter(stream.kind for stream in streams).most_common()
        yield "  by kind: " + ", ".join(f"{count:,} {kind}" for kind, count in kinds)
    if (missed := likely_count(found) - len(streams)) > 0:
        yield f"  many streams were seen only once, so there are likely about {missed:,} more"
    if found.labels:
        names = ", ".join(map(printable, found.labels[:_SHOWN]))
        yield f"  states that are left out as labels, unless `value` lists them: {names}"
    for reason, (count, example) in found.rejects.items():
        yield f"  {count:,} not read ({reason}), such as: {printable(example)}"


def _family(name: str, asset: str) -> str:
    """A glob for the same tag of every machine."""
    return re.sub(r"\d+", "*", name.replace(asset, "*", 1) if asset != name else name)


def _one(stream: SampledStream) -> tuple[str, ...]:
    latest = stream.latest if isinstance(stream.latest, str) else f"{stream.latest:.6g}"
    interval = spell(stream.interval) if stream.interval else "?"
    return printable(stream.name), stream.kind, f"{stream.readings:,}", interval, latest


def _many(pattern: str, members: list[SampledStream]) -> tuple[str, ...]:
    intervals = [stream.interval for stream in members if stream.interval]
    typical = members[0]._replace(readings=len(members), interval=median(intervals) if intervals else None)
    return _one(typical._replace(name=pattern) if len(members) > 1 else typical)


def _table(heading: tuple[str, ...], rows: list[tuple[str, ...]]) -> Iterator[str]:
    width = max(len(row[0]) for row in (heading, *rows))
    for name, *figures in (heading, *rows):
        yield "  " + name.ljust(width) + "".join(figure.rjust(13) for figure in figures)
