"""A stretch of a source partition, read outside the consumer group and decoded as a worker would."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from itertools import islice

from monitors.arrays import Ints
from streams.config.kafka import KafkaSettings
from streams.config.settings import Rules
from streams.formats.columns import Records
from streams.formats.messages import decoder
from streams.history.merging import by_time
from streams.kafka import clients, reading, topics
from streams.kafka.sampling import records_of
from streams.pipeline.assets import Assets
from streams.pipeline.batch import Batch, Origin, Where

#: Messages in hand at once, over all the partitions that are read side by side; and the fewest for one.
_IN_HAND, _FEWEST = 40_000, 500


def past_batches(
    kafka: KafkaSettings, rules: Rules, own: Rules, key: tuple[str, int], offsets: range, among: int = 1
) -> Iterator[tuple[Records, Batch]]:
    """This blocks. It is one `among` so many partitions being read. `own` is this process's config."""
    source = rules.source_of(key[0])
    assert source
    decode, origin = decoder(source.with_registry_of(own.source_of(key[0])), rules.wanted), Origin(*key)
    messages = reading.between(kafka, *key, offsets.start, offsets.stop)
    while some := list(islice(messages, max(_IN_HAND // among, _FEWEST))):
        for records, readings in decode.steps(records_of(key[0], some)):
            where = partial(_where, origin, records.offsets)
            yield records, Batch(readings, where, records.times[readings.records], record_keys=records.keys)


def spans_since(kafka: KafkaSettings, configs: Iterable[Rules], since: int) -> dict[tuple[str, int], range]:
    """The offsets of every partition that one of `configs` reads, from a time in nanoseconds on."""
    existing = clients.cluster(clients.admin(kafka)).topics
    names = sorted({name for rules in configs for name in topics.sources(kafka, rules, existing)})
    return {(name, n): span for name in names for n, span in reading.spans_since(kafka, name, since).items()}


def merged(
    kafka: KafkaSettings,
    rules: Rules,
    own: Rules,
    spans: Mapping[tuple[str, int], range],
    assets: Assets,
    tell: Callable[[Records, Batch], None] = lambda records, batch: None,
) -> Iterator[Batch]:
    """Some partitions as one log. `assets` learns those of their streams, and `tell` is given each piece."""

    def batches(key: tuple[str, int]) -> Iterator[Batch]:
        for records, batch in past_batches(kafka, rules, own, key, spans[key], len(spans)):
            tell(records, batch)
            note_assets(assets, rules, key[0], batch)
            yield batch

    return by_time(batches(key) for key in spans if rules.source_of(key[0]))


def note_assets(assets: Assets, rules: Rules, topic: str, batch: Batch) -> None:
    """Do this before merging, after which a reading's source is no longer known."""
    if (source := rules.source_of(topic)) and source.asset:
        assets.learn(source, assets.names.ids(batch.readings.streams), batch.readings.context, batch.arrivals)


def _where(origin: Origin, offsets: Ints, index: int) -> Where:
    return origin(int(offsets[index]))
