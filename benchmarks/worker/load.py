"""Load for a topic. It is needed faster than it can be made, so a stock of batches is sent in a cycle.

Every so often a *marker* goes in: a new stream whose readings trip any chart, and whose name says how many
readings its partition has had. Its signal tells how far a contestant has got, whatever the contestant is.
"""

import asyncio
import itertools
import json
import threading
import time

import numpy as np
from aiokafka import AIOKafkaProducer

PARTITIONS = 4
BATCH = 500
MEAN, SD = 4.2, 0.1
#: Readings, ten sd high, that trip the chart.
TRIP = 24
TAGS = 10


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
            batch.append(key=key.encode(), value=value.encode(), timestamp=None)
        batch.close()
        return batch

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
                    await self._send([self._batch([(n, message(n, MEAN + 10 * SD))] * TRIP) for n in names])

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
    """Assets of `TAGS` tags that follow a wandering load. Times must rise, so every batch is made afresh.

    Messages are keyed and placed by asset, or else by tag.
    """

    def __init__(self, cluster, streams, by_asset=True, **shape):
        self._by_asset = by_asset
        super().__init__(cluster, streams, **shape)

    def _make_feeds(self, per_message, stock):
        return [self._feed(self._records(partition)) for partition in range(PARTITIONS)]

    def _feed(self, records):
        while True:
            batch = self._producer.create_batch()
            for key, value in itertools.islice(records, BATCH):
                batch.append(key=key, value=value, timestamp=None)
            batch.close()
            yield batch

    def _records(self, partition):
        numbers = np.arange(self.streams)
        own = numbers[(numbers // TAGS if self._by_asset else numbers) % PARTITIONS == partition]
        names = [f"pump-{number // TAGS}/t{number % TAGS}".encode() for number in own.tolist()]
        keys = [name.partition(b"/")[0] if self._by_asset else name for name in names]
        weather, noise = np.random.default_rng(0), np.random.default_rng(1 + partition)
        loads = weather.standard_normal(self.streams // TAGS)
        for tick in itertools.count():
            loads = 0.98 * loads + 0.2 * weather.standard_normal(len(loads))
            # So little of `SD` that the peer's fixed limits stay quiet too.
            values = MEAN + SD * (0.2 * loads[own // TAGS] + 0.04 * noise.standard_normal(len(own)))
            form = b'{"sensor":"%%s","value":%%.5f,"ts":%d}' % (1767225600000 + 1000 * tick)
            yield from zip(keys, map(form.__mod__, zip(names, values.tolist(), strict=True)), strict=True)


class Listener(threading.Thread):
    """Follows a signal topic: when each stream first signalled, and the readings that markers vouch for."""

    def __init__(self, cluster, topic, cpu=lambda: 0.0):
        super().__init__(daemon=True)
        self.heard = {}
        #: Readings, wall time and CPU time at each marker.
        self.marks = []
        self._consumer, self._cpu = cluster.consumer(**{"fetch.wait.max.ms": 100}), cpu
        self._consumer.assign(cluster.beginning(topic))
        self._progress, self._stopped = [0] * PARTITIONS, False
        self.start()

    @property
    def progress(self):
        return sum(self._progress)

    def run(self):
        for record in itertools.takewhile(
            lambda _: not self._stopped, iter(lambda: self._consumer.poll(0.1), 0)
        ):
            if record is not None and not record.error():
                stream = json.loads(record.value())["stream"]
                if stream.startswith("marker/") and stream not in self.heard:
                    partition, count = map(int, stream.split("/")[1:])
                    self._progress[partition] = count
                    self.marks.append((self.progress, time.monotonic(), self._cpu()))
                self.heard.setdefault(stream, time.monotonic())
        self._consumer.close()

    def stop(self):
        self._stopped = True
        self.join()
