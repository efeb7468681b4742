"""The Faust app. With the two `aiokafka_` modules, this holds every use of those libraries, which are pinned.

Faust keeps the group, the agent, the table and the producer. Three of its parts are replaced:

- The fetcher hands the agent each partition's fetched bytes whole. An object a record, and Faust's tasks
  for each event, would cost several times all the rest.
- An offset is committed once Kafka has its signals. Faust's bookkeeping cannot follow batches.
- Tables are recovered one source partition at a time, from where its live state begins. Faust reads a whole
  changelog, and needs it to have as many partitions as the source.
"""

import asyncio
import time
from collections import Counter
from collections.abc import Awaitable, Collection, Coroutine, Mapping, MutableMapping
from contextlib import suppress
from typing import Any, NamedTuple, Protocol

import aiokafka
import faust
from aiokafka.abc import AbstractTokenProvider
from aiokafka.structs import OffsetAndMetadata, TopicPartition
from faust.tables.manager import TableManager
from faust.transport.drivers import aiokafka as driver
from faust.types import TP

from streams.config.kafka import KafkaSettings
from streams.errors import UserError
from streams.kafka import login
from streams.kafka.batches import Fetch
from streams.runtime import aiokafka_seam

#: Raised by the calls here when Kafka refuses or does not answer.
KafkaFailure: tuple[type[Exception], ...] = (aiokafka.errors.KafkaError, faust.exceptions.ProducerSendError)
#: Kafka's codes for an invalid topic, a topic not authorised, an invalid timestamp and an invalid record.
_REFUSALS = (17, 29, 32, 87)
#: The producer gathers this many bytes for one partition, or one larger message.
BATCH_BYTES = 256 << 10
#: A partition is gone once so many answers, half a second apart, lack it. Brokers hear of a new one in turn.
_MOST_DENIALS = 20


class SendFailed(Exception):
    """Kafka did not take a message. `refused` says that it will not until somebody changes something."""

    def __init__(self, error: BaseException) -> None:
        if isinstance(error, faust.exceptions.ProducerSendError):
            error = error.__cause__ or error
        super().__init__(repr(error))
        errors = aiokafka.errors
        self.too_large = isinstance(error, errors.MessageSizeTooLargeError | errors.RecordListTooLargeError)
        self.refused = self.too_large or getattr(error, "errno", 0) in _REFUSALS


class NoSuchPartition(UserError):
    def __init__(self, topic: str, partitions: int) -> None:
        super().__init__(f"{topic} was made again with fewer partitions; restart the worker")
        self.partitions = partitions


class Delivery(NamedTuple):
    """A fetch, and how many times its partition had been sought when it was made."""

    fetch: Fetch
    seeks: int


class Listener(Protocol):
    """Told of each rebalance. Every partition is revoked, and then the new ones are assigned."""

    async def on_revoked(self) -> None: ...
    async def on_assigned(self, partitions: Collection[tuple[str, int]], generation: int) -> None: ...


class _Thread(driver.AIOKafkaConsumerThread):  # type: ignore[misc]
    def _create_worker_consumer(self, transport: Any) -> Any:
        seam: Seam = self.app.seam
        timeout = int(seam.kafka.session_timeout * 1000)
        return aiokafka.AIOKafkaConsumer(
            bootstrap_servers=seam.kafka.servers,
            group_id=seam.kafka.app_id,
            client_id=seam.client_id,
            isolation_level="read_committed",
            enable_auto_commit=False,
            auto_offset_reset="earliest",
            session_timeout_ms=timeout,
            heartbeat_interval_ms=timeout // 6,
            # Bounds the checkpoint on a revoke.
            rebalance_timeout_ms=max(timeout, 30_000),
            request_timeout_ms=max(timeout, 30_000) + 5000,
            # Never leave the group unasked: the lease counts on the session. A stall fails /healthz instead.
            max_poll_interval_ms=2**31 - 1,
            # Bounds the wait for a new partition or topic.
            metadata_max_age_ms=5000,
            # Each fetch has a fixed cost, so the broker gathers a few MB, for 50 ms at most.
            fetch_max_wait_ms=50,
            fetch_min_bytes=3 << 20,
            consumer_timeout_ms=20,
            max_partition_fetch_bytes=8 << 20,
            fetch_max_bytes=24 << 20,
            **driver.credentials_to_aiokafka_auth(self.app.conf.broker_credentials),
        )

    async def subscribe(self, topics: Any) -> None:
        wanted = self.app.seam.subscription
        how = {"pattern": wanted} if isinstance(wanted, str) else {"topics": wanted}
        await self.call_thread(self._ensure_consumer().subscribe, listener=self._rebalance_listener, **how)

    async def on_partitions_assigned(self, assigned: set[TP], generation_id: int = 0) -> None:
        consumer = self._ensure_consumer()
        consumer.pause(*consumer.assignment())
        await super().on_partitions_assigned(assigned, consumer._coordinator.generation)


class _Consumer(driver.Consumer):  # type: ignore[misc]
    def _new_consumer_thread(self) -> Any:
        return _Thread(self, loop=self.loop, beacon=self.beacon)

    def verify_event_path(self, now: float, tp: TP) -> None:
        """Faust would warn of the commits and events that it no longer sees."""

    async def _drain_messages(self, fetcher: Any) -> None:
        seam: Seam = self.app.seam
        while not (self.should_stop or fetcher.should_stop):
            for delivery in await self._thread.call_thread(seam.fetch):
                # A revoke empties the agent's queue, and cancels a send that waits for room in it.
                await asyncio.wait([asyncio.create_task(seam.channel.send(value=delivery))])


class _TableManager(TableManager):  # type: ignore[misc]
    async def on_start(self) -> None:
        self._tables_finalized.set()
        self._tables_registered.set()
        await self.app._fetcher.start()

    async def on_rebalance(self, assigned: set[TP], revoked: Any, new: Any, generation_id: int = 0) -> None:
        self.app.consumer.resume_flow()
        self.app.flow_control.resume()
        self.app.on_rebalance_end()
        await self.app.seam.listener.on_assigned(assigned, generation_id)


class _BootStrategy(faust.App.BootStrategy):  # type: ignore[misc]
    def kafka_consumer(self) -> Any:
        return [self.app.consumer]  # with no leader election and no reply topic


class _App(faust.App):  # type: ignore[misc]
    BootStrategy = _BootStrategy

    def _create_directories(self) -> None:
        """Kafka holds the only copy of the state, and the working folder may be read-only."""

    async def _producer_flush(self, logger: Any) -> None:
        """Faust would hold up a revoke until every write ends. The handover waits for those that matter."""

    def _new_consumer(self) -> Any:
        return _Consumer(
            self.transport,
            callback=self.topics.on_message,
            on_partitions_revoked=self._on_partitions_revoked,
            on_partitions_assigned=self._on_partitions_assigned,
            beacon=self.beacon,
            loop=self.loop,
        )


class Seam:
    """The Faust app, and the few calls on its consumer that the worker needs."""

    def __init__(
        self, kafka: KafkaSettings, subscription: list[str] | str, client_id: str, listener: Listener
    ) -> None:
        aiokafka_seam.install()
        self.kafka, self.subscription, self.client_id, self.listener = (
            kafka,
            subscription,
            client_id,
            listener,
        )
        self.app = _App(
            kafka.app_id,
            loop=asyncio.get_running_loop(),
            broker=[f"kafka://{server}" for server in kafka.servers],
            broker_credentials=_credentials(kafka),
            broker_session_timeout=max(kafka.session_timeout, 30),  # only for Faust's slow-rebalance warning
            producer_request_timeout=20,
            producer_max_batch_size=BATCH_BYTES,
            producer_metadata_max_age_ms=5000,
            store="memory://",
            stream_buffer_maxsize=2,
            stream_wait_empty=False,
            topic_allow_declare=False,
            topic_disable_leader=True,
            web_enabled=False,
            TableManager=_TableManager,
        )
        self.app.seam = self
        self.app.on_partitions_revoked.connect(self._revoked)
        self.channel = self.app.channel(maxsize=2)
        self._seeks: Counter[tuple[str, int]] = Counter()

    async def fetch(self) -> list[Delivery]:
        """The next fetches. This runs in the consumer's thread, as seeks do, so that its count is right."""
        fetched = await aiokafka_seam.next_fetches(self._consumer)
        return [Delivery(fetch, self._seeks[tp]) for tp, fetches in fetched.items() for fetch in fetches]

    def is_current(self, delivery: Delivery) -> bool:
        """False for a fetch that was made before the latest seek."""
        return delivery.seeks == self._seeks[delivery.fetch.topic, delivery.fetch.partition]

    async def seek(self, key: tuple[str, int], offset: int) -> None:
        """Fetch a partition from `offset` on."""

        async def seek() -> None:
            self._seeks[key] += 1
            self._consumer.seek(TopicPartition(*key), offset)
            self._consumer.resume(TopicPartition(*key))

        await self._in_thread(seek())

    async def pause(self, key: tuple[str, int]) -> None:
        """Fetch no more of a partition until it is sought again, and drop what is on its way."""

        async def pause() -> None:
            self._seeks[key] += 1
            self._consumer.pause(TopicPartition(*key))

        await self._in_thread(pause())

    def partition_counts(self) -> dict[str, int]:
        """Of each topic that the group reads, as last heard."""
        consumer = self._consumer
        return {
            name: len(consumer.partitions_for_topic(name) or ()) for name in sorted(consumer.subscription())
        }

    async def commit(self, offsets: Mapping[tuple[str, int], tuple[int, str]], generation: int) -> None:
        """Commit offsets, each with a note. It fails unless this worker is a member of `generation`."""
        marks = {TopicPartition(*key): OffsetAndMetadata(*mark) for key, mark in offsets.items()}

        async def commit() -> None:
            if all(topic == self.kafka.signals for topic, _ in offsets):  # which the consumer would refuse
                await self._consumer._coordinator.commit_offsets(None, marks)
            else:
                await self._consumer.commit(marks)
            if self._consumer._coordinator.generation != generation:
                raise aiokafka.errors.IllegalGenerationError

        await self._in_thread(commit())

    async def committed(self, key: tuple[str, int]) -> tuple[int, str]:
        """The group's offset, negative if it has none, and the note beside it."""
        tp = TopicPartition(*key)
        while True:
            with suppress(*KafkaFailure):
                found = await self._in_thread(self._consumer._coordinator.fetch_committed_offsets([tp]))
                return (found[tp].offset, found[tp].metadata or "") if tp in found else (-1, "")
            await asyncio.sleep(0.5)

    async def send(
        self, topic: str, key: bytes | None, value: bytes | None, partition: int | None, headers: Any
    ) -> Awaitable[Any]:
        """Queue a message. What is returned gives its metadata, once Kafka has acknowledged it."""
        producer, denials = self.app.producer, 0
        while True:
            # This is how aiokafka refuses a partition that it does not know, as just after a topic has grown.
            with suppress(AssertionError):
                return await producer.send(topic, key, value, partition, None, list(headers))  # type: ignore[no-any-return]
            client = producer._producer.client
            if denials > _MOST_DENIALS:
                raise NoSuchPartition(topic, len(client.cluster.partitions_for_topic(topic)))
            await asyncio.sleep(0.5 * bool(denials))
            denials += bool(await client.force_metadata_update())

    def table(self, name: str, partitions: int) -> MutableMapping[bytes, bytes]:
        """Declare a table, and return its store. Writing there writes nothing to Kafka."""
        table = self.app.Table(name, key_type=bytes, value_type=bytes, partitions=partitions)
        return table.data.data  # type: ignore[no-any-return]

    async def leave(self) -> None:
        """Leave the group, so that the others need not wait for the session to end."""
        await self._in_thread(self._consumer._coordinator._maybe_leave_group())

    def seen_end(self, key: tuple[str, int]) -> tuple[int, float] | None:
        """A partition's committed end in the broker's last answer, and that answer's age in seconds."""
        try:
            state = self._consumer._subscription.subscription.assignment.state_value(TopicPartition(*key))
            return int(state.lso if state.lso >= 0 else state.highwater), time.time() - state.timestamp / 1000
        except (AttributeError, TypeError):  # not assigned, or not yet fetched
            return None

    @property
    def crash(self) -> BaseException | None:
        """What stopped one of Faust's services, if anything has."""
        reason: BaseException | None = self.app.crash_reason or self.app.consumer.crash_reason
        producer = getattr(self.app.producer, "_producer", None)
        return reason or aiokafka_seam.fault_of(self.app.consumer._thread._consumer, producer)

    @property
    def _consumer(self) -> Any:
        return self.app.consumer._thread._ensure_consumer()

    async def _in_thread(self, work: Coroutine[None, None, Any]) -> Any:
        # Not through Faust's call queue, whose two workers may both be waiting on the broker.
        return await asyncio.wrap_future(
            asyncio.run_coroutine_threadsafe(work, self.app.consumer._thread.thread_loop)
        )

    async def _revoked(self, *_: object, **__: object) -> None:
        await self.listener.on_revoked()


class _TokenProvider(AbstractTokenProvider):  # type: ignore[misc]
    def __init__(self, tokens: login.Tokens, extensions: dict[str, str]) -> None:
        self._tokens, self._extensions = tokens, extensions

    async def token(self) -> str:
        try:
            return (await asyncio.to_thread(self._tokens.current)).text
        except UserError as error:
            raise aiokafka.errors.KafkaConnectionError(str(error)) from None

    def extensions(self) -> dict[str, str]:
        return self._extensions


def _credentials(kafka: KafkaSettings) -> Any:
    context = None
    if tls := kafka.tls:
        context = login.tls_context(tls.ca_file)
        if tls.cert_file:
            context.load_cert_chain(tls.cert_file, tls.key_file)
    if (sasl := kafka.sasl) and (tokens := login.tokens_for(kafka)):
        provider = _TokenProvider(tokens, sasl.extensions or {})
        return faust.auth.OAuthCredentials(oauth_cb=provider, ssl_context=context)
    if sasl:
        user = {"username": sasl.username, "password": sasl.password, "mechanism": sasl.mechanism}
        return faust.SASLCredentials(ssl_context=context, **user)
    return context and faust.SSLCredentials(context)
