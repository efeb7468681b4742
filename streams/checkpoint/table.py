"""The state table. Live state is in arrays, so the table holds a partition's pages only while they load."""

import asyncio
import zlib
from collections.abc import Iterator, MutableMapping, Sequence
from typing import NamedTuple

from streams.checkpoint import stored
from streams.checkpoint.stored import MANIFEST, PAGE, Manifest
from streams.config.kafka import KafkaSettings
from streams.kafka import clients, reading
from streams.kafka.pages import prefix_of
from streams.migrate.version import decode_stored
from streams.runtime.faust_seam import NoSuchPartition, Seam
from streams.runtime.sender import Outgoing, Sender


class Place(NamedTuple):
    """Where a partition's live state begins in the changelog. It is committed beside the source offset."""

    partition: int
    offset: int = 0

    @classmethod
    def parse(cls, note: str | None) -> "Place | None":
        parts = (note or "").split(":")
        return cls(*map(int, parts)) if len(parts) == 2 and all(map(str.isdecimal, parts)) else None

    def __str__(self) -> str:
        return f"{self.partition}:{self.offset}"


class Recovered(NamedTuple):
    """What the table held for one source partition."""

    #: That of the latest chain, if there is any; and its pages, unless some are missing.
    manifest: Manifest | None
    pages: Iterator[bytes] | None
    #: The highest epoch of any key, and all the keys, which the new owner will delete.
    epoch: int
    keys: list[bytes]


def _first_place(topic: str, partition: int, partitions: int) -> Place:
    return Place((zlib.crc32(topic.encode()) + partition) % partitions)


def find(kafka: KafkaSettings, topic: str, partition: int, partitions: int) -> Recovered | None:
    """A source partition's state, for a reader outside the group. The changelog has so many `partitions`."""
    first = _first_place(topic, partition, partitions).partition
    places = (Place((first + step) % partitions) for step in range(partitions))
    found = (recover({}, kafka, topic, partition, place) for place in places)
    return next((each for each in found if each.manifest), None)


def recover(
    entries: MutableMapping[bytes, bytes],
    kafka: KafkaSettings,
    topic: str,
    partition: int,
    place: Place,
    end: int = 0,
) -> Recovered:
    """Read a source partition's keys from the changelog into `entries`. Pages leave it as they are taken.

    The changelog is known to reach offset `end`.
    """
    prefix = prefix_of(topic, partition)
    ours: dict[bytes, bytes] = {}
    for message in reading.read(kafka, kafka.changelog, *place, end, clients.PATIENCE):
        key, value = message.key() or b"", message.value()
        if key.startswith(prefix) and value is None:
            ours.pop(key, None)
        elif key.startswith(prefix) and value is not None:
            ours[key] = value
    what = f"the state of {topic}[{partition}] in {kafka.changelog}"
    parsed = {stored.parse_key(key): value for key, value in ours.items()}
    manifests = {
        key: decode_stored(value, Manifest, what) for key, value in parsed.items() if key[1] == MANIFEST
    }
    epoch = max((chain.epoch for chain, _, _ in parsed), default=0)
    manifest = None
    if manifests:
        manifest, chain = manifests[max(manifests)], max(manifests)[0]
        numbers = range(manifest.first_page, manifest.next_page)
        pages = [stored.key_of(prefix, chain, PAGE, number) for number in numbers]
        if all(page in ours for page in pages):
            entries.update((page, ours[page]) for page in pages)
            return Recovered(manifest, (entries.pop(page) for page in pages), epoch, list(ours))
    if place.offset:  # the changelog may have been made again since this place was noted
        return recover(entries, kafka, topic, partition, Place(place.partition), end)
    return Recovered(manifest, None, epoch, list(ours))


class StateTable:
    """A Faust table whose changelog is shared by all source partitions, whatever their number."""

    def __init__(self, seam: Seam, kafka: KafkaSettings, sender: Sender, partitions: int) -> None:
        #: How often the changelog has been made again. What was written before that is gone.
        self.edition = 0
        self._store = seam.table("state", partitions)
        self._kafka = kafka
        self._sender = sender
        self._partitions = partitions

    def start_again(self, partitions: int) -> None:
        """Take note of a new, empty changelog."""
        self._partitions = partitions
        self.edition += 1

    def has(self, place: Place) -> bool:
        return place.partition < self._partitions

    def grow(self, partitions: int) -> None:
        self._partitions = max(self._partitions, partitions)

    def place_of(self, topic: str, partition: int, note: str | None) -> Place:
        """Where to look for a source partition's state, given the note on its committed offset."""
        noted = Place.parse(note)
        return noted if noted and self.has(noted) else _first_place(topic, partition, self._partitions)

    async def recover(self, topic: str, partition: int, place: Place) -> Recovered:
        """Load a source partition's keys."""
        # A broker that wakes from a freeze may answer as leader, with an old log. It cannot take a write.
        (barrier,) = await self.write(place, [(stored.BARRIER, None)])
        place = place if self.has(place) else Place(place.partition % self._partitions)
        return await asyncio.to_thread(
            recover, self._store, self._kafka, topic, partition, place, barrier + 1
        )

    def discard(self, keys: Sequence[bytes]) -> None:
        """Let go of recovered pages that will not be taken."""
        for key in keys:
            self._store.pop(key, None)

    async def write(self, place: Place, entries: Sequence[tuple[bytes, bytes | None]]) -> list[int]:
        """Set keys, or delete those whose value is None. Returns their offsets, once acknowledged."""
        while True:
            topic, partition = self._kafka.changelog, place.partition % self._partitions
            try:
                return await self._sender.deliver([Outgoing(topic, *entry, partition) for entry in entries])
            except NoSuchPartition as shrunk:
                self.start_again(shrunk.partitions)
