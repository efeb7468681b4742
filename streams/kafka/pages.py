"""Keeping what the worker writes within the size of a Kafka record, under keys that name a partition."""

from collections.abc import Iterable, Iterator

PAGE_BYTES = 512 << 10


def prefix_of(topic: str, partition: int) -> bytes:
    """How all the keys of a source partition begin."""
    return f"{topic}/{partition}/".encode()


def paginate(sections: Iterable[bytes]) -> Iterator[bytes]:
    """The same bytes in pages."""
    pending = bytearray()
    for section in sections:
        pending += section
        while len(pending) >= PAGE_BYTES:
            yield bytes(pending[:PAGE_BYTES])
            del pending[:PAGE_BYTES]
    if pending:
        yield bytes(pending)
