"""The version of all that is stored: by a worker in Kafka, and by a `Detector` in its pickle."""

from typing import TypeVar

import msgspec

from streams.errors import UserError

T = TypeVar("T")

#: Raise it for any change to a manifest, a snapshot, a row's cells or a command, and add a step to `upgrade`.
FORMAT = 4


class _Versioned(msgspec.Struct):
    format: int


def decode_stored(data: bytes, kind: type[T], what: str) -> T:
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
