"""The parts of aiokafka that the worker replaces. It is pinned to the series that this was written for."""

import asyncio
import logging
import random
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping
from contextlib import nullcontext, suppress
from typing import Any

import aiokafka
from aiokafka import errors
from aiokafka.client import AIOKafkaClient, ConnectionGroup
from aiokafka.consumer import fetcher
from aiokafka.consumer.group_coordinator import GroupCoordinator
from aiokafka.producer.message_accumulator import MessageAccumulator
from aiokafka.protocol.commit import OffsetFetchRequest
from aiokafka.protocol.metadata import MetadataRequest
from aiokafka.record.default_records import DefaultRecordBatchBuilder

from streams.kafka.batches import Fetch
from streams.runtime import aiokafka_connection

log = logging.getLogger("shiftwatch")

#: Nothing is fetched while this many partitions' fetches wait to be processed.
WAITING_FETCHES = 8
#: Record bytes in one produce request. Some services close the connection on a request of 1 MB.
REQUEST_BYTES = 900_000
#: Seconds to connect and log in; for a broker to describe the cluster before a second is asked too; and
#: for any answer before we ask whether its broker is still in the cluster.
_TO_CONNECT, _TO_DESCRIBE, _TO_ANSWER = 5.0, 0.5, 1.5
#: Metadata has connections of its own. A write that waits for a frozen replica holds up all behind it.
_METADATA = "metadata"


def record_batch(records: list[tuple[bytes | None, bytes]]) -> bytes:
    """Keys and values as a broker would send them, a second apart."""
    builder = DefaultRecordBatchBuilder(2, 0, False, -1, -1, -1, 1 << 20)
    for offset, (key, value) in enumerate(records):
        builder.append(offset, 1000 * offset, key, value, [])
    return bytes(builder.build())


class FailoverClient(AIOKafkaClient):  # type: ignore[misc]
    """A client that a frozen broker cannot hold up.

    A frozen broker accepts connections and never answers. aiokafka would wait out each request's time-out,
    which must be long enough for a rebalance, and make no other connection meanwhile. This one asks the
    other brokers, and gives up on the silent one as soon as the cluster has.
    """

    _get_conn_lock = nullcontext()
    _bootstrap_servers: list[str]

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self._connecting: defaultdict[tuple[int, object], asyncio.Lock] = defaultdict(asyncio.Lock)
        self._last_to_answer: int | None = None

    async def bootstrap(self) -> None:
        servers = list(self._bootstrap_servers)
        while True:
            for server in random.sample(servers, len(servers)):
                self._bootstrap_servers = [server]
                with suppress(TimeoutError, errors.KafkaConnectionError):
                    async with asyncio.timeout(_TO_CONNECT):
                        await super().bootstrap()
                    return
            await asyncio.sleep(1)

    def get_random_node(self) -> Any:
        return super().get_random_node() if self._last_to_answer is None else self._last_to_answer

    async def send(self, node_id: int, request: Any, *, group: object = ConnectionGroup.DEFAULT) -> Any:
        timer: asyncio.TimerHandle

        def overdue() -> None:
            nonlocal timer
            self.force_metadata_update()
            timer = self._loop.call_later(_TO_ANSWER, overdue)

        timer = self._loop.call_later(_TO_ANSWER, overdue)
        try:
            answer = await super().send(node_id, request, group=group)
        finally:
            timer.cancel()
        # aiokafka would read a coordinator that has moved, or is still loading, as a group with no offsets.
        if isinstance(request, OffsetFetchRequest) and getattr(answer, "error_code", None):
            raise errors.for_code(answer.error_code)()
        return answer

    async def _get_conn(self, node_id: int, *, group: object = ConnectionGroup.DEFAULT, **_: object) -> Any:
        if (connection := self._conns.get((node_id, group))) and connection.connected():
            return connection
        try:
            async with asyncio.timeout(_TO_CONNECT), self._connecting[node_id, group]:
                return await super()._get_conn(node_id, group=group)
        except TimeoutError:
            self.force_metadata_update()
            return None

    async def _metadata_update(self, cluster: Any, topics: Collection[str] | None) -> bool:
        # A topic that the broker made unasked would have the wrong settings.
        request = MetadataRequest(list(topics) if topics else None, allow_auto_topic_creation=False)
        if not (metadata := await self._first_answer(request)):
            cluster.failed_update(None)
            return False
        cluster.update_metadata(metadata)
        for (node_id, _), connection in list(self._conns.items()):
            if connection.connected() and cluster.broker_metadata(node_id) is None:
                connection.close()  # which fails the requests that wait on it
        return True

    async def _first_answer(self, request: Any) -> Any:
        async def ask(node_id: int) -> Any:
            with suppress(errors.KafkaError):
                if (answer := await self.send(node_id, request, group=_METADATA)).brokers:
                    self._last_to_answer = node_id
                    return answer
            return None

        unasked = [broker.nodeId for broker in self.cluster.brokers()]
        random.shuffle(unasked)
        asked: set[asyncio.Task[Any]] = set()
        try:
            while unasked or asked:
                if unasked:
                    asked.add(asyncio.create_task(ask(unasked.pop())))
                done, asked = await asyncio.wait(
                    asked, timeout=_TO_DESCRIBE if unasked else None, return_when=asyncio.FIRST_COMPLETED
                )
                if answer := next(filter(None, (task.result() for task in done)), None):
                    return answer
            await asyncio.sleep(_TO_DESCRIBE)  # callers ask again at once
            return None
        finally:
            for task in asked:
                task.cancel()


class BoundedAccumulator(MessageAccumulator):  # type: ignore[misc]
    """aiokafka puts a batch for every partition of a broker in one request, whatever they come to."""

    def drain_by_nodes(self, ignore_nodes: Any, muted_partitions: Any = frozenset()) -> Any:
        sizes: Counter[int] = Counter()
        muted = set(muted_partitions)
        for partition, batches in self._batches.items():
            if partition not in muted:
                leader, size = self._cluster.leader_for_partition(partition), batches[0]._builder.size()
                if sizes[leader] and sizes[leader] + size > REQUEST_BYTES:
                    muted.add(partition)
                else:
                    sizes[leader] += size
        return super().drain_by_nodes(ignore_nodes, muted)


class _BoundedFetcher(fetcher.Fetcher):  # type: ignore[misc]
    """aiokafka would hold a fetch for every partition, however many there are."""

    async def _proc_fetch_request(self, assignment: Any, node_id: int, request: Any) -> Any:
        while len(self._records) >= WAITING_FETCHES:  # noqa: ASYNC110
            await asyncio.sleep(0.005)
        return await super()._proc_fetch_request(assignment, node_id, request)


class _Coordinator(GroupCoordinator):  # type: ignore[misc]
    """After an error aiokafka does nothing until a fetch takes it, and in a rebalance no fetch may come."""

    async def _push_error_to_user(self, error: Exception) -> None:
        if type(error) is not errors.KafkaError and not getattr(error, "retriable", False):
            await super()._push_error_to_user(error)  # a refusal, which `fault_of` reports
            return
        log.warning(f"the group gave an error, so this worker will join it again: {error}")
        self.request_rejoin()
        await asyncio.sleep(1)


def fault_of(consumer: Any, producer: Any) -> BaseException | None:
    """What has stopped a part of these clients. Nothing in them would notice, or start it again."""
    with suppress(AttributeError):  # they have not started
        tasks = {
            "membership": consumer._coordinator._coordination_task,
            "fetching": consumer._fetcher._fetch_task,
            "metadata": consumer._client._sync_task,
            "producer's metadata": producer.client._sync_task,
            "sending": producer._sender.sender_task,
        }
        for name, task in tasks.items():
            if task.done():
                cause = "a cancellation" if task.cancelled() else repr(task.exception())
                return RuntimeError(f"the Kafka client's task for {name} ended on {cause}")
        return consumer._coordinator._pending_exception  # type: ignore[no-any-return]
    return None


class _Unparsed:
    """Stands in for MemoryRecords."""

    def __init__(self, data: bytes | memoryview | None) -> None:
        self.data = data or b""

    def has_next(self) -> bool:
        return len(self.data) >= 12 + int.from_bytes(self.data[8:12])

    def size_in_bytes(self) -> int:
        return 0  # or aiokafka would skip a record after an answer that was cut short


class _WholeFetch:
    """Stands in for PartitionRecords, and yields the fetch as if it were one record."""

    def __init__(self, tp: Any, records: _Unparsed, aborted: Any, start: int, *_: object) -> None:
        self._fetch = Fetch(tp.topic, tp.partition, start, records.data, aborted or ())
        self.next_fetch_offset = start

    def __iter__(self) -> Any:
        self.next_fetch_offset = self._fetch.end
        yield self._fetch


class _InvalidRecord(errors.BrokerResponseError):  # type: ignore[misc]
    """aiokafka knows this answer only as an unknown error."""

    errno, message = 87, "INVALID_RECORD"


def install() -> None:
    """Put the replacements in, for every client made from now on."""
    aiokafka_connection.install()
    errors.kafka_errors.setdefault(_InvalidRecord.errno, _InvalidRecord)
    fetcher.MemoryRecords, fetcher.PartitionRecords = _Unparsed, _WholeFetch
    consumer, producer = aiokafka.consumer.consumer, aiokafka.producer.producer
    consumer.AIOKafkaClient = producer.AIOKafkaClient = FailoverClient
    consumer.GroupCoordinator = _Coordinator
    consumer.Fetcher, producer.MessageAccumulator = _BoundedFetcher, BoundedAccumulator


async def next_fetches(consumer: Any) -> Mapping[tuple[str, int], list[Fetch]]:
    """The fetches that have waited longest, or none after half a second."""
    oldest = list(consumer._fetcher._records)[:WAITING_FETCHES]
    return await consumer.getmany(*oldest, timeout_ms=500)  # type: ignore[no-any-return]
