"""The tape: a token for each value in a run of messages, and the nodes and rows that say where each stands.

A message that is laid out like an earlier one has only tokens, and shares that one's nodes and rows.
Paths are compared by a 64-bit hash of their text.
"""

import re
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import numpy as np

from monitors.arrays import Bytes, Ints
from monitors.jit import part


def record_type(*integers: str) -> np.dtype[np.void]:
    return np.dtype([(name, np.int64) for name in integers])


#: `start` and `end` are those of the text, without its quotes. Only keys and labels have a `digest`.
TOKEN = np.dtype([*record_type("kind", "start", "end", "integer", "digest").descr, ("number", np.float64)])
NODE = record_type(
    "gap",  # where the text between the value before and this one starts
    "gap_size",  # NONE for an object or an array
    "slot",  # which of the plan's paths it has, or NOWHERE
    "parent",  # the object or array around it
    "row",  # the row that it is a field of, or NONE
    "key_start",
    "key_end",
    "escaped",  # whether the key is
    "after",  # for an object, the token after its last
    "prefix",  # for an object, the hash of what its members' paths begin with
    "length",  # and the length of that; for any other value, that of its latest text
    "meaning",  # its logical type
    "has_rows",  # whether each value in it is a row
)
#: Its tokens lie `shift` places after their nodes, which in JSON begin at `first`.
MESSAGE = record_type("record", "first_row", "end_row", "shift", "first")
#: An array of such records, or one of them. In a kernel their fields are attributes.
Table = Any
Entry = Any

# The kinds of token. The first three have a `number`. OPAQUE is valid, but only the general reader can
# read it. An INSTANT's `integer` is nanoseconds, and its `number` is 1 if they are local time.
INTEGER, REAL, DECIMAL, TEXT, ESCAPED, TRUE, FALSE, NULL, OPAQUE, OBJECT, ARRAY, INSTANT, INVALID = range(13)

# The slots of a row, which each hold a token or NONE. From PATHS on there is one for each of the plan's.
NOWHERE = 0  # always NONE
ROOT = 1  # its own
LABEL = 2  # its key, if it is a member of an object of rows
OTHER = 3  # a field that has no slot
OUTER = 4  # not a token: the row that it is an item of
LEVEL = 5  # nor is this: how many rows are around it
TOLD = 6  # nor this: which of the paths that tell its sort it may have, as bits
PATHS = 7

NONE = -1
#: In place of the number of levels that a link leads out.
ROW_BEFORE = -1
# What a kernel gives in place of a position.
UNSURE = -1
FULL = -2

#: The hash of an empty path. Each level of rows adds one.
HASH_START = -3750763034362895579
_MULTIPLIER = 0x9E3779B97F4A7C15
_MOST_PROBES = 64
UNREAD = object()
_ESCAPE = re.compile(r"\\u(....)|\\(.)")
_WORDS = {TRUE: True, FALSE: False, NULL: None}


def mixed(value: int, more: int) -> int:
    """`mix`, for Python's integers."""
    product = (value ^ more) * _MULTIPLIER % 2**64
    return ((product ^ product >> 32) + 2**63) % 2**64 - 2**63


def path_hash(path: str, value: int = HASH_START, joint: int = ord(".")) -> int:
    """What `text.hash_text` gives."""
    for count, key in enumerate(path.encode(errors="surrogatepass").split(b".")):
        value = mixed(value, joint) if count else value
        for at in range(0, len(key), 8):
            value = mixed(value, int.from_bytes(key[at : at + 8], "little"))
    return value


def table_of(entries: Mapping[int, int]) -> Ints:
    """A table from hashes to numbers, for `look_up`."""
    table = np.zeros((4 << len(entries).bit_length(), 2), np.int64)
    for digest, number in entries.items():
        enter(table, digest, number)
    return table


def enter(table: Ints, digest: int, number: int) -> None:
    table[cell_of(table, digest)] = digest, number


def value_of(data: Bytes, kind: int, start: int, end: int, integer: int, _: int, number: float) -> Any:
    """What the general reader has for the token with these fields, or UNREAD."""
    if kind <= DECIMAL:
        return integer if kind == INTEGER else number if kind == REAL else Decimal(number)
    if kind > ESCAPED:
        return _WORDS.get(kind, UNREAD)
    text = data[start:end].tobytes().decode()
    return _ESCAPE.sub(lambda match: match[2] or chr(int(match[1], 16)), text) if kind == ESCAPED else text


@part
def mix(value: int, more: int) -> int:
    product = np.uint64(value ^ more) * np.uint64(_MULTIPLIER)
    return np.int64(product ^ product >> 32)  # type: ignore[return-value]


@part
def item(array: Any, index: int) -> Any:
    """An unsigned index spares numba's test for a negative one."""
    return array[np.uint64(index)]


@part
def cell_of(table: Ints, digest: int) -> int:
    """Where a hash is in a table, or else belongs."""
    cell = digest & (len(table) - 1)
    while table[cell, 0] != digest and table[cell, 0] != 0:
        cell = (cell + 1) & (len(table) - 1)
    return cell


@part
def look_up(table: Ints, digest: int) -> int:
    """The number for a hash, or 0."""
    return table[cell_of(table, digest), 1]  # type: ignore[no-any-return]


@part
def open_row(rows: Ints, row: int, root: int, outer: int) -> None:
    at = np.uint64(row)
    for slot in range(rows.shape[1]):
        rows[at, slot] = NONE
    rows[at, ROOT], rows[at, OUTER], rows[at, LEVEL] = (
        root,
        outer,
        rows[outer, LEVEL] + 1 if outer >= 0 else 0,
    )


@part
def place(node: Entry, index: int, path: int, rows: Ints, row: int, paths: Ints) -> None:
    """Give a token its slot in `row`."""
    node.slot = look_up(paths, path)
    rows[np.uint64(row), np.uint64(node.slot if node.slot else OTHER)] = index


@part
def link(first: int, end: int, leaf: int, links: Ints, rows: Ints) -> bool:
    """Fill empty slots of the innermost rows by the plan's links. False if another row has no items."""
    for row in range(first, end):
        if rows[row, LEVEL] < leaf:
            if row + 1 == end or rows[row + 1, OUTER] != row:
                return False
            continue
        for each in range(len(links)):
            slot, out = np.uint64(links[each, 0]), links[each, 2]
            source = row - 1 if out == ROW_BEFORE else row
            while out > 0:
                source, out = rows[source, OUTER], out - 1
            if rows[np.uint64(row), slot] < 0 and source >= first:
                rows[np.uint64(row), slot] = rows[np.uint64(source), np.uint64(links[each, 1])]
    return True


@part
def is_new(tape: Table, first: int, index: int, digest: int, seen: Ints) -> bool:
    """Give a token its digest, and say whether it is sure that none from `first` on has had that."""
    item(tape, index).digest = digest
    for probe in range(_MOST_PROBES):
        cell = np.uint64((digest + probe) & (len(seen) - 1))
        if not first < seen[cell] < index:
            seen[cell] = index
            return True
        if item(tape, seen[cell]).digest == digest:
            break
    return False


@part
def add_message(message: Entry, record: int, first_row: int, end_row: int, shift: int) -> None:
    message.record, message.first_row, message.end_row, message.shift = record, first_row, end_row, shift
