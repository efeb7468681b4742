"""Kafka messages to readings."""

from typing import TYPE_CHECKING

from streams.formats.columns import Wanted
from streams.formats.messages.rejects import REASONS, Unavailable
from streams.formats.messages.source import Source

if TYPE_CHECKING:
    from streams.formats.messages.decoding import Decoder

__all__ = ["REASONS", "Source", "Unavailable", "decoder"]


def decoder(source: Source, wanted: Wanted) -> "Decoder":
    """A pure function that reads `source`'s records.

    A bad message becomes a `Reject`, and its neighbours are read. The function raises only `Unavailable`.
    Its fast path is compiled once there is enough to read, or at once if it is given an empty batch.
    """
    # Imported here so that reading a config, which needs `Source`, does not load numba.
    from streams.formats.messages.decoding import Decoder

    return Decoder(source, wanted)
