"""The stored format: what the state table and the control topic hold, and under which keys.

A partition's state is a *chain*: numbered pages, and a manifest that says which of them are live. End to end
the pages are a full snapshot and the changes since. No key is ever given a second value, and each owner of
the partition writes a chain of its own, so a write that comes late, as from a frozen worker, harms nothing.

    TOPIC/PARTITION/EPOCH.GENERATION/page/N        a slice of the snapshots
    TOPIC/PARTITION/EPOCH.GENERATION/manifest/N    JSON; N is its `next_page`
"""

from typing import NamedTuple, TypeVar

import msgspec

from streams.errors import UserError

T = TypeVar("T")

#: Raise it for any change to a manifest, a snapshot, a row's cells or a command, and keep reading the old.
FORMAT = 2
PAGE_BYTES = 512 << 10
PAGE, MANIFEST = "page", "manifest"


class Chain(NamedTuple):
    """The greater is the later. `epoch` is one more than any seen; the group's generation breaks a tie."""

    epoch: int
    generation: int


class Manifest(msgspec.Struct, frozen=True, kw_only=True):
    """Where a partition's state stands: it is the outcome of the log before `offset`."""

    format: int = FORMAT
    offset: int
    topic_id: str = ""
    first_page: int = 0
    next_page: int = 0
    #: True if its writer read no further, so that no signal has been sent from `offset` on.
    closed: bool = False
    #: Signals may have been sent for the log before this offset, so no command takes effect before it.
    fence: int = 0
    #: The id of the last command that the state includes, and of the last that takes effect at `offset`.
    applied: str = ""
    due: str = ""
    #: The latest commands, each with the offset at which it took effect.
    history: tuple[tuple[str, int], ...] = ()
    #: On the repartition topic: the last reading taken from each source partition.
    forwarded: dict[str, int] = {}
    #: The log's time when it was last read to its end, in nanoseconds.
    live_until: int = 0


class _Versioned(msgspec.Struct):
    format: int


def decode(data: bytes, kind: type[T], what: str) -> T:
    """Stored JSON, if this release can read it."""
    try:
        version = msgspec.json.decode(data, type=_Versioned).format
        if version <= FORMAT:
            return msgspec.json.decode(data, type=kind)
    except msgspec.DecodeError as error:
        raise UserError(f"{what} cannot be read ({error}), and is left untouched") from None
    raise UserError(
        f"{what} has format {version}, and this release reads up to {FORMAT}; it is left untouched: "
        "upgrade shiftwatch, or start afresh with another kafka.app_id"
    )


def prefix_of(topic: str, partition: int) -> bytes:
    """How all the keys of a source partition begin."""
    return f"{topic}/{partition}/".encode()


def key_of(prefix: bytes, chain: Chain, kind: str, number: int) -> bytes:
    """The key of a PAGE or a MANIFEST."""
    return prefix + f"{chain.epoch}.{chain.generation}/{kind}/{number}".encode()


def parse_key(key: bytes) -> tuple[Chain, str, int]:
    """What `key_of` was given, after the prefix."""
    try:
        _, _, chain, kind, number = key.decode().split("/")
        return Chain(*map(int, chain.split("."))), kind, int(number)
    except (ValueError, TypeError):
        raise UserError(f"the state has a key of an unknown form, {key!r}; upgrade shiftwatch") from None


def paginate(sections: list[bytes]) -> list[bytes]:
    """The same bytes in pages. `sections` is emptied as they are made, to save holding both."""
    pages, pending = [], bytearray()
    sections.reverse()
    while sections:
        pending += sections.pop()
        while len(pending) >= PAGE_BYTES or (pending and not sections):
            pages.append(bytes(pending[:PAGE_BYTES]))
            del pending[:PAGE_BYTES]
    return pages
