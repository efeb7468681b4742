"""Load for a topic. It is needed faster than it can be made, so a stock of batches is sent in a cycle.

Every so often a *marker* goes in: a new stream whose readings trip any chart, and whose name says how many
readings its partition has had. Its signal tells how far a contestant has got, whatever the contestant is.
"""

import asyncio
import itertools
import json
import math
import re
import struct
import threading
import time
from typing import NamedTuple

import numpy as np
from aiokafka import AIOKafkaProducer
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from crc32c import crc32c

PARTITIONS = 4
BATCH = 500
MEAN, SD = 4.2, 0.1
#: Readings, ten sd high, that trip the chart.
TRIP = 24
TAGS = 10
#: Places in a record batch's header.
_CRC_AT, _TIMES_AT = 17, 27


def message(stream, value, ts=1767225600000):
    return f'{{"sensor":"{stream}","value":{value:.4f},"ts":{ts}}}'


class Load:
    """`per_message` readings go in each message, as a JSON array if there are several."""

    def __init__(
        self, cluster, streams=1000, per_message=1, compression=None, stock=1_000_000, mark_every=50_000
    ):
        self.topic = cluster.create_topic(partitions=PARTITIONS, config={"segment.bytes": str(256 << 20)})
        self.streams = streams
        self.sent = 0
        self._per_batch = BATCH // per_message * per_message
        self._mark_every = mark_every // self._per_batch
        self._rounds = 0
        self._loop = asyncio.new_event_loop()
        self._run = self._loop.run_until_complete
        self._producer = self._run(self._connect(cluster.address, compression))
        self._feeds = self._make_feeds(per_message, stock)

    def _make_feeds(self, per_message, stock):
        """For each partition, its batches without end."""
        chance, share, streams, feeds = np.random.default_rng(0), stock // PARTITIONS, self.streams, []
        for partition in range(PARTITIONS):
            own = np.arange(partition, streams, PARTITIONS)
            order = np.concatenate([chance.permutation(own) for _ in range(-(-share // len(own)))]).tolist()
            values = chance.normal(MEAN, SD, len(order)).tolist()
            names = [f"pump-{number}/pressure" for number in order]
            texts = [
                message(names[i], values[i], 1767225600000 + i // len(own) * 1000) for i in range(len(order))
            ]
            if per_message > 1:
                texts = [
                    f"[{','.join(texts[i : i + per_message])}]" for i in range(0, len(texts), per_message)
                ]
            records, size = list(zip(names[::per_message], texts, strict=True)), BATCH // per_message
            batches = [self._batch(records[i : i + size]) for i in range(0, len(records), size)]
            feeds.append(itertools.cycle(batches))
        return feeds

    async def _connect(self, address, compression):
        producer = AIOKafkaProducer(
            bootstrap_servers=address, compression_type=compression, max_batch_size=1 << 20
        )
        await producer.start()
        return producer

    def _batch(self, records):
        batch = self._producer.create_batch()
        for key, value in records:
            batch.append(key=key and key.encode(), value=value.encode(), timestamp=None)
        batch.close()
        return batch

    def _marker(self, name):
        return name, message(name, MEAN + 10 * SD)

    async def _send(self, batches):
        sent = [
            await self._producer.send_batch(batch, self.topic, partition=p) for p, batch in enumerate(batches)
        ]
        await asyncio.gather(*sent)

    def send(self, readings):
        """Send at least so many more readings, and return how many there have been in all."""

        async def rounds():
            for _ in range(-(-readings // (PARTITIONS * self._per_batch))):
                await self._send([next(feed) for feed in self._feeds])
                self._rounds += 1
                self.sent += PARTITIONS * self._per_batch
                if self._rounds % self._mark_every == 0:
                    names = [f"marker/{p}/{self.sent // PARTITIONS}" for p in range(PARTITIONS)]
                    await self._send([self._batch([self._marker(name)] * TRIP) for name in names])

        self._run(rounds())
        return self.sent

    def pace(self, rate, until):
        """Send `rate` readings a second until an event is set. Returns the rate achieved."""
        began, before = time.monotonic(), self.sent
        while not until.is_set():
            due = int((time.monotonic() - began) * rate) - (self.sent - before)
            self.send(min(due, 50_000)) if due > 0 else time.sleep(0.001)
        return (self.sent - before) / (time.monotonic() - began)

    def close(self):
        self._run(self._producer.stop())


class Machines(Load):
    """Assets of `TAGS` tags that follow a wandering load, each tag once a second.

    Messages are keyed and placed by asset, or else by tag. Times must rise, so no batch can be sent twice.
    Each is a copy of a pattern, with new digits written over its values and times.
    """

    def __init__(self, cluster, streams, by_asset=True, **shape):
        if streams % 1000:
            raise ValueError(f"the streams must be a multiple of 1,000, not {streams}")
        self._by_asset = by_asset
        super().__init__(cluster, streams, **shape)

    def _make_feeds(self, per_message, stock):
        return [map(_Built, machine_batches(self.streams, p, self._by_asset)) for p in range(PARTITIONS)]

    def _marker(self, name):
        """It must go the way of the readings. One with no key goes through the repartition topic."""
        return name if self._by_asset else None, message(name, MEAN + 10 * SD)


class _Built(NamedTuple):
    """As much of aiokafka's BatchBuilder as its producer uses."""

    data: bytes

    def _build(self):
        return self.data

    def record_count(self):
        return BATCH

    def closed(self):
        return True


def machine_batches(streams, partition, by_asset):
    """One partition's record batches, without end."""
    numbers = np.arange(streams)
    own = numbers[(numbers // TAGS if by_asset else numbers) % PARTITIONS == partition]
    ticks = math.lcm(len(own), BATCH) // len(own)
    names = [f"pump-{number // TAGS}/t{number % TAGS}".encode() for number in own.tolist()] * ticks
    form, batches = b'{"sensor":"%s","value":#.#####,"ts":@@@@@@@@@@000}', []
    for first in range(0, len(names), BATCH):
        builder = DefaultRecordBatchBuilder(2, 0, False, -1, -1, -1, 1 << 20)
        for offset, name in enumerate(names[first : first + BATCH]):
            builder.append(offset, 0, name.partition(b"/")[0] if by_asset else name, form % name, [])
        batches.append(bytes(builder.build()))
    data, bounds = bytearray().join(batches), list(itertools.accumulate(map(len, batches), initial=0))
    places = np.array([found.start() for found in re.finditer(rb"#\.#####", data)]).reshape(ticks, len(own))
    # The ten bytes from each place in the data, and so on, as one item.
    tens, fives, ones = (np.ndarray(len(data) - size, f"S{size}", data, strides=1) for size in (10, 5, 1))
    digits = np.array([b"%05d" % number for number in range(100_000)])
    weather, noise = np.random.default_rng(0), np.random.default_rng(1 + partition)
    loads = weather.standard_normal(streams // TAGS)
    for tick, at in enumerate(itertools.cycle(places)):
        loads = 0.98 * loads + 0.2 * weather.standard_normal(len(loads))
        # So little of `SD` that the peer's fixed limits stay quiet too.
        values = MEAN + SD * (0.2 * loads[own // TAGS] + 0.04 * noise.standard_normal(len(own)))
        ones[at], fives[at + 2] = b"%d" % MEAN, digits[np.rint((values - int(MEAN)) * 1e5).astype(int)]
        tens[at + len('#.#####,"ts":')] = b"%d" % (1767225600 + tick)
        for start, end in itertools.pairwise(bounds) if (tick + 1) % ticks == 0 else ():
            struct.pack_into(">qq", data, start + _TIMES_AT, *[int(time.time() * 1000)] * 2)
            struct.pack_into(">I", data, start + _CRC_AT, crc32c(data[start + _CRC_AT + 4 : end]))
            yield bytes(data[start:end])


class Listener(threading.Thread):
    """Follows a signal topic: when each stream first signalled, and the readings that markers vouch for."""

    def __init__(self, cluster, topic, cpu=lambda: 0.0):
        super().__init__(daemon=True)
        self.heard = {}
        #: Readings, wall time and CPU time at each marker.
        self.marks = []
        self._consumer, self._cpu = cluster.consumer(**{"fetch.wait.max.ms": 100}), cpu
        self._consumer.assign(cluster.beginning(topic))
        self._spacing, self._stopped = 0, False
        self.start()

    @property
    def progress(self):
        return self.marks[-1][0] if self.marks else 0

    def run(self):
        for record in itertools.takewhile(
            lambda _: not self._stopped, iter(lambda: self._consumer.poll(0.1), 0)
        ):
            if record is not None and not record.error():
                stream = json.loads(record.value())["stream"]
                if stream.startswith("marker/") and stream not in self.heard:
                    # They are counted, since those that are repartitioned can overtake one another.
                    self._spacing = math.gcd(self._spacing, int(stream.split("/")[2]))
                    self.marks.append(((len(self.marks) + 1) * self._spacing, time.monotonic(), self._cpu()))
                self.heard.setdefault(stream, time.monotonic())
        self._consumer.close()

    def stop(self):
        self._stopped = True
        self.join()
