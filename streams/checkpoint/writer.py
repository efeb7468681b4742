"""Writing a partition's state, in the order that lets a crash come between any two steps."""

import asyncio
import time
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple, Protocol

import msgspec

from streams.checkpoint import stored
from streams.checkpoint.stored import MANIFEST, PAGE, Chain, Manifest
from streams.checkpoint.table import Place, StateTable
from streams.kafka.pages import paginate, prefix_of
from streams.migrate.version import FORMAT
from streams.pipeline.pipeline import Pipeline
from streams.pipeline.state.snapshot import Snapshots
from streams.runtime.membership import Membership

#: A full snapshot is taken once the changes outweigh the last one or run to this many pages, so that
#: recovery stays short; and after this many seconds, so that a changelog that lost records is mended.
_MOST_CHANGES = 2000
_OLDEST_FULL = 3600.0
_PAGES_AT_ONCE = 16


class Checkpointed(Protocol):
    """What charts a partition. `progress` is the manifest that would describe its pipeline now."""

    key: tuple[str, int]
    pipeline: Pipeline
    progress: Manifest

    def advance(self, **changes: object) -> None:
        """Change fields of `progress`."""


class Draft(NamedTuple):
    """A snapshot that is not yet written."""

    #: It lacks its page numbers, since the pages are made as they are sent.
    manifest: Manifest
    pages: Iterator[bytes]
    full: bool
    #: The commands that have taken effect since the last checkpoint, and where.
    history: tuple[tuple[str, int], ...]


class Checkpoints:
    """The chain of one owner of one partition. `inherited` are the keys that earlier owners left."""

    def __init__(
        self,
        processor: Checkpointed,
        table: StateTable,
        place: Place,
        chain: Chain,
        inherited: Iterable[bytes],
    ) -> None:
        self.place = place
        #: When Kafka last acknowledged a manifest, and the bytes of pages so far.
        self.written_at = 0.0
        self.bytes = 0
        #: About how many seconds it would take to chart again all that has come since the last snapshot.
        self.replay = 0.0
        self._processor = processor
        self._snapshots = Snapshots(processor.pipeline, with_files=False)
        self._table = table
        self._prefix, self._chain = prefix_of(*processor.key), chain
        self._dead = list(inherited)
        self._first_page = self._next_page = 0
        #: The bytes of the last full snapshot, less those of the changes since.
        self._room = 0
        self._changes = self._history_written = 0
        self._full_at = 0.0
        self._unwritten = True
        self._edition = table.edition

    @property
    def lost(self) -> bool:
        """Whether the changelog has been made again since the last snapshot."""
        return self._edition != self._table.edition

    def draft(self) -> Draft:
        """Take a snapshot. Every signal so far must be acknowledged, and nothing be processed meanwhile."""
        if self.lost:
            self._edition, self._unwritten = self._table.edition, True
            self.place = self._table.place_of(*self._processor.key, str(Place(self.place.partition)))
        long = self._room < 0 or self._changes > _MOST_CHANGES
        # After a draft that was never written, the changes that it took are in no page.
        wanted = self._unwritten or long or time.monotonic() > self._full_at + _OLDEST_FULL
        self._unwritten = True
        full, sections = self._snapshots.copy(full=wanted)
        self._processor.advance(history=self._processor.progress.history[self._history_written :])
        progress, self._history_written = self._processor.progress, 0
        self.replay = 0.0
        # The progress may have come from an older manifest, but these pages are in today's format.
        manifest = msgspec.structs.replace(progress, history=(), format=FORMAT)
        return Draft(manifest, paginate(sections), full, progress.history)

    async def write(self, draft: Draft, membership: Membership) -> None:
        """The commit order. The signals are acknowledged already; each step here waits for the one before."""
        began = await self._write_pages(draft)  # 1. New pages, which nothing refers to yet.
        await self._write_manifest(draft.manifest)  # 2. The manifest. The state is now this one.
        await self._commit(draft.manifest, membership)  # 3. The offset, which proves we are still the owner.
        await self._delete_dead()  # 4. Only an owner may delete what no manifest of its own needs.
        if draft.full:
            self.place = Place(self.place.partition, began)

    def mark(self, offset: int, membership: Membership) -> None:
        """Have an offset go with the next commit. Every signal from before it must be acknowledged."""
        membership.marks[self._processor.key] = (offset, str(self.place))

    async def _write_pages(self, draft: Draft) -> int:
        key = self._processor.key
        await self._table.write(
            self.place, [(stored.command_key(*key, command), b"%d" % at) for command, at in draft.history]
        )
        self._history_written = len(draft.history)
        if self._next_page:
            self._dead.append(self._key(MANIFEST, self._next_page))
        if draft.full:
            self._dead += [self._key(PAGE, page) for page in range(self._first_page, self._next_page)]
            self._first_page, self._full_at = self._next_page, time.monotonic()
        offsets: list[int] = []
        before = self.bytes
        while some := await asyncio.to_thread(list, islice(draft.pages, _PAGES_AT_ONCE)):
            entries = [(self._key(PAGE, number), page) for number, page in enumerate(some, self._next_page)]
            self._next_page, self.bytes = self._next_page + len(some), self.bytes + sum(map(len, some))
            offsets += await self._table.write(self.place, entries)
        size = self.bytes - before
        self._room, self._changes = (
            (size, 0) if draft.full else (self._room - size, self._changes + len(offsets))
        )
        return min(offsets)

    async def _write_manifest(self, manifest: Manifest) -> None:
        manifest = msgspec.structs.replace(manifest, first_page=self._first_page, next_page=self._next_page)
        await self._table.write(
            self.place, [(self._key(MANIFEST, manifest.next_page), msgspec.json.encode(manifest))]
        )
        self.written_at, self._unwritten = time.time(), False

    async def _commit(self, manifest: Manifest, membership: Membership) -> None:
        self.mark(manifest.offset, membership)
        await membership.confirm()

    async def _delete_dead(self) -> None:
        await self._table.write(self.place, [(key, None) for key in self._dead])
        self._dead = []

    def _key(self, kind: str, number: int) -> bytes:
        return stored.key_of(self._prefix, self._chain, kind, number)
