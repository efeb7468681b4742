"""Why a message or a value is not charted, and the limits on a message."""

from streams.errors import UserError
from streams.formats.columns import Reject

REASONS = (
    "tombstone",
    "empty",
    "too_large",
    "too_deep",
    "malformed",
    "unknown_schema",
    "no_readings",
    "no_name",
    "name_too_long",
    "bad_time",
    "bad_quality",
    "ambiguous_quality",
    "missing",
    "not_a_number",
    "not_finite",
)

MAX_MESSAGE_BYTES = 2**20
MAX_DEPTH = 32
#: A name is repeated for each field under it, so without this a small message could fill the memory.
MAX_NAME_BYTES = 1024
#: The most readings and rejects that one message may give, and the most text in their names and causes.
MAX_VALUES, MAX_TEXT = 200_000, 16 << 20

_ROUTINE = {
    "bad_quality": "the quality is not good",
    "ambiguous_quality": (
        'systems differ on a quality of 0 to 3; set `good` to ["opcua"], ["opcda"] or the codes that are good'
    ),
    "missing": "the value is missing",
    "not_a_number": "the value is not a number",
    "not_finite": "the value is not finite",
}


class Unavailable(UserError):
    """Something that the records need, such as a schema, is not to be had yet: wait, and take them again."""


class Refused(Exception):
    """A message, or one item of it, cannot be read."""

    def __init__(self, reason: str, detail: str, *, dead_letter: bool = True) -> None:
        super().__init__(detail)
        self.reason = reason
        self.dead_letter = dead_letter

    def at(self, record: int) -> Reject:
        detail = str(self)[:300].encode(errors="backslashreplace").decode()
        return Reject(record, self.reason, detail, self.dead_letter)


class Oversized(Refused):
    """Refuses the whole message, even if it is raised for one item."""


def check_size(values: int = 0, text: int = 0) -> None:
    """Refuse a message that unfolds into more than a worker should hold at once."""
    if values > MAX_VALUES:
        raise Oversized("too_large", f"the message holds over {MAX_VALUES:,} values; send it in parts")
    if text > MAX_TEXT:
        raise Oversized("too_large", f"the message's names come to over {MAX_TEXT >> 20} MiB in full")


def routine(record: int, reason: str, stream: bytes) -> Reject:
    """A value that is only counted."""
    return Reject(record, reason, f"{stream.decode()}: {_ROUTINE[reason]}", dead_letter=False)


def shown(value: object) -> str:
    """A value as an error message shows it, at a cost that does not grow with its size."""
    if isinstance(value, dict | list):
        return "an object" if isinstance(value, dict) else "an array"
    if isinstance(value, str | bytes):
        return repr(value[:60])
    return "null" if value is None else f"{value!r:.60}"
