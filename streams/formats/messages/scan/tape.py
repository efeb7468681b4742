"""The tape: one token for each value in a run of messages, and a table of the rows that they form.

Paths are compared by a 64-bit FNV-1a hash of their text, which the tokenizers compute as they read.
"""

from typing import Any

import numpy as np

from monitors.arrays import Ints
from monitors.jit import part

_TOKEN_FIELDS = (
    "kind",
    "start",  # of the value's text, without its quotes
    "end",
    "key_start",
    "key_end",
    "parent",  # the token of the object or array around it
    "row",  # the row that it is a field of, or NONE
    "path",
    "slot",  # which of the plan's paths it has, or 0
    "digits",  # a number is digits * 10**exponent, without its sign; an object's is the length of its path
    "exponent",
    "after",  # for an object, the token after its last
    "prefix",  # for an object, the hash of what its members' paths begin with
)
TOKEN = np.dtype([(name, np.int64) for name in _TOKEN_FIELDS])
#: An array of `TOKEN`, and one of its elements. In a kernel their fields are attributes.
Tape = Any
Token = Any

# The kinds of token. OPAQUE is a valid value that only the general reader can read.
# A DOUBLE has its bits for digits and for text. An INSTANT has nanoseconds, and exponent 1 if local.
INTEGER, DOUBLE, REAL, TEXT, ESCAPED, TRUE, FALSE, NULL, OPAQUE, OBJECT, ARRAY, INSTANT, INVALID = range(13)

# The columns of a row. From SLOTS on they hold its token for each of the plan's paths, or NONE.
RECORD = 0
ROOT = 1  # its own token, or NONE if it only holds items
OUTER = 2  # the row that it is an item of, or NONE
SLOTS = 3

NONE = -1
# What a kernel gives in place of a position.
UNSURE = -1
FULL = -2

HASH_START = -3750763034362895579
_HASH_PRIME = 1099511628211
#: The size of the table that finds repeated keys, and the most fields in a row that it is used for.
SEEN = 4096


def path_hash(path: str) -> int:
    """The PATH of a token at `path`."""
    value = HASH_START
    for byte in path.encode():
        value = ((value ^ byte) * _HASH_PRIME + 2**63) % 2**64 - 2**63
    return value


@part
def mix(value: int, byte: int) -> int:
    return np.int64(np.uint64(value ^ byte) * np.uint64(_HASH_PRIME))  # type: ignore[return-value]


@part
def open_row(rows: Ints, row: int, record: int, root: int, outer: int) -> None:
    """Begin a row. Its slots must hold NONE."""
    at = np.uint64(row)
    rows[at, RECORD], rows[at, ROOT], rows[at, OUTER] = record, root, outer


@part
def place(tape: Tape, index: int, path: int, rows: Ints, row: int, paths: Ints, seen: Ints) -> bool:
    """Give a token its path, and its slot in `row`. False if the row has had that path before."""
    root, token = rows[np.uint64(row), ROOT], tape[np.uint64(index)]
    cell = (path ^ (path >> 32)) & (SEEN - 1)
    if seen[cell] > root:  # a repeat, or another path with the same cell
        earlier = root + 1
        while earlier < index:
            if index - root > SEEN or (tape[earlier].path == path and tape[earlier].row == row):
                return False
            earlier += 1
    seen[cell] = index
    token.path = path
    slot = len(paths) - 1
    while slot > 0 and paths[slot] != path:
        slot -= 1
    token.slot = slot
    if slot > 0:
        rows[np.uint64(row), SLOTS + slot] = index
    return True
