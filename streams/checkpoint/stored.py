"""The stored format: what the state table holds, and under which keys.

A partition's state is a *chain*: numbered pages, and a manifest that says which of them are live. End to end
the pages are a full snapshot and the changes since. No key is ever given a second value, and each owner of
the partition writes a chain of its own, so a write that comes late, as from a frozen worker, harms nothing.

    TOPIC/PARTITION/EPOCH.GENERATION/page/N        a slice of the snapshots
    TOPIC/PARTITION/EPOCH.GENERATION/manifest/N    JSON; N is its `next_page`

Two more kinds of key belong to no chain, and the worker reads neither:

    command:TOPIC/PARTITION/ID    the offset at which a command took effect; it is kept for good.
                                  The ID `lapse-TIME` stands for the end of the pauses that end by TIME.
    barrier:                      never has a value; a new owner writes it, to learn where the log ends
"""

from typing import NamedTuple

import msgspec

from streams.errors import UserError
from streams.history.backfill_tasks import BackfillTask
from streams.kafka.pages import prefix_of
from streams.kafka.topics import NO_ID
from streams.migrate.version import FORMAT

PAGE, MANIFEST = "page", "manifest"
LAPSE = "lapse-"
BARRIER = b"barrier:"


class Chain(NamedTuple):
    """The greater is the later. `epoch` is one more than any seen; the group's generation breaks a tie."""

    epoch: int
    generation: int


class Manifest(msgspec.Struct, frozen=True, kw_only=True):
    """Where a partition's state stands: it is the outcome of the log before `offset`."""

    format: int = FORMAT
    offset: int
    #: Kafka's id of the topic when this state began on it, if it had one. Forwarded readings carry it.
    topic_id: str = ""
    #: The id that a broker upgrade has since given to a topic that had none.
    later_id: str | msgspec.UnsetType = msgspec.UNSET
    first_page: int = 0
    next_page: int = 0
    #: True if its writer read no further, so that no signal has been sent from `offset` on.
    closed: bool = False
    #: Signals may have been sent for the log before this offset, so no command takes effect before it.
    fence: int = 0
    #: The id of the last command that the state includes, and of the last that takes effect at `offset`.
    applied: str = ""
    due: str = ""
    #: After those commands, the pauses that end by this time, in nanoseconds, end at `offset`.
    lapsed: int | msgspec.UnsetType = msgspec.UNSET
    #: Commands that have no key of their own yet, each with the offset at which it took effect.
    history: tuple[tuple[str, int], ...] = ()
    #: The number of the last config that it includes, and the repartition topic's partitions under that.
    edition: int = 0
    fan_out: int = 0
    #: On the repartition topic: the last reading taken from each source partition, and who has sent state.
    forwarded: dict[str, int] = {}
    #: The log's time when it was last read to its end, in nanoseconds.
    live_until: int = 0
    backfills: tuple[BackfillTask, ...] | msgspec.UnsetType = msgspec.field(
        default=msgspec.UNSET, name="homework"
    )

    @property
    def known_id(self) -> str:
        """Kafka's id of the topic, as far as we know of one."""
        return self.later_id or self.topic_id.replace(NO_ID, "")


def command_key(topic: str, partition: int, command: str) -> bytes:
    """The key that says where a command took effect on a source partition."""
    return b"command:" + prefix_of(topic, partition) + command.encode()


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
