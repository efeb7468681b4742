"""Keeping what the worker writes within the size of a Kafka record, under keys that name a partition."""

PAGE_BYTES = 512 << 10


def prefix_of(topic: str, partition: int) -> bytes:
    """How all the keys of a source partition begin."""
    return f"{topic}/{partition}/".encode()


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
