"""A stretch of a source partition, read outside the consumer group and decoded as a worker would."""

from collections.abc import Iterator
from functools import partial
from itertools import islice

from monitors.arrays import Ints
from streams.config.kafka import KafkaSettings
from streams.config.settings import Rules
from streams.formats.columns import Records
from streams.formats.messages import decoder
from streams.kafka import reading
from streams.kafka.sampling import records_of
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


def _where(origin: Origin, offsets: Ints, index: int) -> Where:
    return origin(int(offsets[index]))
