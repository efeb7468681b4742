"""The tokenizer for Avro records with no array or map, in Confluent's frame.

Avro holds no field names and spells no number, so this writes the text that `emit` needs in a buffer of
its own: first the names and symbols of the schemas, then the values that the plan may ask for.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache, partial
from typing import Any

import numpy as np

from monitors.arrays import Bools, Bytes, Ints
from monitors.jit import kernel, part, word
from streams.formats.columns import Records, Spans
from streams.formats.messages.confluent import Registry
from streams.formats.messages.outline import ITSELF
from streams.formats.messages.scan import plan as p
from streams.formats.messages.scan import tape as t
from streams.formats.messages.scan.numbers import set_decimal
from streams.formats.messages.scan.text import copy_text, peek, read_text
from streams.formats.messages.scan.vectors import WIDTH, keep_small

# A schema is a table with a row for each field, and one for each branch of a union or symbol of an enum.
_CODE, _A, _B, _KEY_START, _KEY_END, _SLOT, _COLUMNS = range(7)
# The codes, with what their A and B hold.
_CHOICE = 0  # the first row to choose from, and how many there are
_SYMBOL = 1  # where its text starts and ends
_NULL, _BOOLEAN, _STRING, _UUID = 2, 3, 4, 5
_LONG = 6
_NO_NUMBER = 7  # a date or a time of day
_TIMESTAMP = 8  # nanoseconds in its unit, and whether it is local
_FLOAT = 9  # its size
_BYTES = 10  # their number, or -1 if they state it
_DECIMAL = 11  # the same, and the scale
_RECORD = 12  # the row of its first field, and how many there are
_ROW = 13  # the same, for a record that is a row of the next level

_CODES = {
    "null": (_NULL, 0, 0),
    "boolean": (_BOOLEAN, 0, 0),
    "string": (_STRING, 0, 0),
    "string-uuid": (_UUID, 0, 0),
    "float": (_FLOAT, 4, 0),
    "double": (_FLOAT, 8, 0),
    "long-timestamp-millis": (_TIMESTAMP, 10**6, 0),
    "long-timestamp-micros": (_TIMESTAMP, 10**3, 0),
    "long-local-timestamp-millis": (_TIMESTAMP, 10**6, 1),
    "long-local-timestamp-micros": (_TIMESTAMP, 10**3, 1),
    **dict.fromkeys(("int", "long"), (_LONG, 0, 0)),
    **dict.fromkeys(("int-date", "int-time-millis", "long-time-micros"), (_NO_NUMBER, 0, 0)),
}
_FRAME = 5
#: Schemas beyond this many in one step are left to the general reader.
_MOST_SCHEMAS = 256
_LONGEST_PATH = 120
#: No byte of a message becomes more text than this.
_TEXT_A_BYTE = 8
#: The years 1981 to 2198, in nanoseconds: within those that `times.localize` is right for.
_EARLIEST, _LATEST = 35 * 10**16, 72 * 10**17
_MINUS, _ZERO, _NINE, _LETTER_A, _LETTER_F = b"-09af"


class Schemas:
    """Binds `tokenize` to the schemas that a batch uses."""

    def __init__(self, registry: Registry, plan: p.ScanPlan) -> None:
        self._registry = registry
        self._plan = plan
        self._tables = lru_cache(maxsize=16)(partial(_tables, plan))

    def bind(self, records: Records, unsure: Bools) -> tuple[Callable[..., tuple[int, int]], Bytes]:
        """A function like `json_tokens.tokenize`, and the text that its tokens point into."""
        values = records.values
        ids = np.full(len(records), t.NONE)
        _frames(values.data, np.array(values.start), np.array(values.end), unsure, ids)
        trees = {}
        for first in _firsts(ids)[:_MOST_SCHEMAS]:
            # A header's id comes before the frame's, and then the first bytes only look like a frame.
            if ids[first] > 0 and not any(name.endswith("_schema_id") for name, _ in records.headers(first)):
                trees[int(ids[first])] = self._registry.avro_schema(
                    (int(ids[first]), f"{records.topic}-value")
                )
        schemas, table, labels = self._tables(tuple(sorted(trees.items())))
        size = int((values.end - values.start).sum(where=~unsure))
        text = np.empty(len(labels) + _TEXT_A_BYTE * size + 2 * WIDTH, np.uint8)  # few pages get used
        text[: len(labels)] = labels
        bound = partial(
            tokenize, ids, schemas, table, text, np.array([len(labels)]), self._plan.levels, self._plan.links
        )
        return bound, Spans(text, ids, ids).data


def _firsts(ids: Ints) -> list[int]:
    """Where each id first occurs."""
    changes = np.flatnonzero(np.diff(ids, prepend=t.NONE))
    return list(changes[np.unique(ids[changes], return_index=True)[1]].tolist())


def _tables(plan: p.ScanPlan, known: tuple[tuple[int, Any], ...]) -> tuple[Ints, Ints, Bytes]:
    """Each schema's id, its own row and how many rows it has; all their rows; and their text."""
    slots = dict(plan.paths.tolist())
    schemas: list[tuple[int, int, int]] = []
    table: list[list[int]] = []
    labels = bytearray(WIDTH)  # kernels read a little before a text

    def label(text: str) -> list[int]:
        labels.extend(text.encode())
        return [len(labels) - len(text.encode()), len(labels)]

    def added(code: int, rows: list[list[int]]) -> list[int]:
        table.extend([*row, 0, 0, 0][:_COLUMNS] for row in rows)
        return [code, len(table) - len(rows), len(rows)]

    def slot(path: str, level: int) -> int:
        return int(slots.get(t.path_hash(path, t.HASH_START + level), t.NOWHERE))

    def record(fields: list[Any], path: str, level: int) -> list[int]:
        is_row = bool(path) and [slot(path, level), ITSELF] == plan.levels[level].tolist()
        prefix, level = ("", level + 1) if is_row else (path and f"{path}.", level)
        names = {field["name"] for field in fields if field["name"].isidentifier()}
        # Debezium's decimal of no fixed scale is a record too.
        if (
            not 0 < len(names) == len(fields)
            or len(prefix) > _LONGEST_PATH
            or (level and names == {"scale", "value"})
        ):
            raise KeyError(path)
        named = [(field["type"], field["name"], prefix + field["name"]) for field in fields]
        rows = [[*code(kind, path, level), *label(name), slot(path, level)] for kind, name, path in named]
        return added(_ROW if is_row else _RECORD, rows)

    def code(kind: Any, path: str, level: int) -> list[int]:
        if isinstance(kind, list):
            return added(_CHOICE, [code(each, path, level) for each in kind])
        kind = {"type": kind} if isinstance(kind, str) else kind
        name, size, scale = kind.get("meaning", kind["type"]), kind.get("size", -1), kind.get("scale")
        if name == "record":
            return record(kind["fields"], path, level)
        if name == "enum":
            return added(_CHOICE, [[_SYMBOL, *label(symbol)] for symbol in kind["symbols"]])
        if name in ("bytes", "fixed") and size < 2**31:
            return [_BYTES, size, 0]
        if name.endswith("decimal") and type(scale) is int and 0 <= scale < 100 and size:
            return [_DECIMAL, min(size, 2**31), scale]
        return list(_CODES[name])

    for schema_id, schema in known:
        first = len(table)
        with suppress(KeyError):  # it holds an array, a map or a rare logical type
            if schema and isinstance(schema.tree, dict):
                _, own, _ = added(_RECORD, [record(schema.tree["fields"], "", 0)])
                schemas.append((schema_id, own, len(table) - first))
    arrays = np.array(schemas, np.int64).reshape(-1, 3), np.array(table, np.int64).reshape(-1, _COLUMNS)
    return *arrays, np.frombuffer(labels, np.uint8)


@kernel
def _frames(data: Bytes, starts: Ints, ends: Ints, unsure: Bools, ids: Ints) -> None:
    for record in range(len(ids)):
        at, end = starts[record], ends[record]
        if not unsure[record] and end - at >= _FRAME and data[at] == 0:
            ids[record] = _big_endian(data, at, at + _FRAME)


@kernel
def tokenize(
    ids: Ints,
    schemas: Ints,
    table: Ints,
    text: Bytes,
    cursor: Ints,
    levels: Ints,
    links: Ints,
    data: Bytes,
    starts: Ints,
    ends: Ints,
    first: int,
    paths: Ints,
    tape: t.Table,
    nodes: t.Table,
    rows: Ints,
    messages: t.Table,
    seen: Ints,
    unsure: Bools,
) -> tuple[int, int]:
    """As `json_tokens.tokenize`, after seven arguments from `Schemas`. `cursor` is the end of `text`."""
    keep_small()
    root = count = done = schema = 0
    for record in range(first, len(starts)):
        if schema == len(schemas) or schemas[schema, 0] != ids[record]:
            schema = 0
            while schema < len(schemas) and schemas[schema, 0] != ids[record]:
                schema += 1
        if unsure[record] or schema == len(schemas):
            unsure[record] = True
            continue
        if root + schemas[schema, 2] > len(tape) or count + len(levels) > len(rows):
            return record, done
        at, end, used = starts[record] + _FRAME, ends[record], cursor[0]
        index, top, field, row, end_row = root, t.NONE, schemas[schema, 1], count, count + 1
        t.open_row(rows, row, root, t.NONE)
        while True:  # an open record's `prefix` is its next field, and its `length` is where they end
            token, node = t.item(tape, index), t.item(nodes, index)
            node.parent, node.row, node.slot, node.escaped = top, row, table[field, _SLOT], False
            node.key_start, node.key_end, node.gap_size = table[field, _KEY_START], table[field, _KEY_END], 0
            if node.slot > 0:
                rows[row, node.slot] = index
            while at <= end and table[field, _CODE] == _CHOICE:
                at, branch = _long(data, at, end)
                if 0 <= branch < table[field, _B]:
                    field = table[field, _A] + branch
                else:
                    at = end + 1
            code, a, b = table[field, _CODE], table[field, _A], table[field, _B]
            if code == _ROW:
                t.open_row(rows, end_row, index, row)
                node.row, end_row = end_row, end_row + 1
            if code >= _RECORD:
                token.kind, node.gap_size, node.prefix, node.length, top = t.OBJECT, t.NONE, a, a + b, index
            elif at <= end:
                at, used = _value(data, at, end, code, a, b, token, text, used)
                if node.slot > 0 and token.kind == t.INTEGER:
                    token.end = used = _spell(token.integer, text, used)
            index += 1
            while top >= 0 and t.item(nodes, top).prefix == t.item(nodes, top).length:
                nodes[top].after, top = index, nodes[top].parent
            if top < 0 or at > end:
                break
            above = t.item(nodes, top)
            field, row, above.prefix = above.prefix, above.row, above.prefix + 1
        unsure[record] = at != end or not t.link(count, end_row, len(levels) - 1, links, rows)
        if not unsure[record]:
            t.add_message(messages[done], record, count, end_row, 0)
            root, count, done, cursor[0] = index, end_row, done + 1, used
    return len(starts), done


@part
def _value(
    data: Bytes, at: int, end: int, code: int, a: int, b: int, token: t.Entry, text: Bytes, used: int
) -> tuple[int, int]:
    """Read one value: where it ends, which is past `end` if that is in doubt, and the length of `text`."""
    token.start, token.end, token.kind = used, used, t.ARRAY  # which stands for anything that is no number
    number, start = a, at
    if code >= _STRING and code != _FLOAT and (code < _BYTES or a < 0):
        at, number = _long(data, at, end)
    if code in (_STRING, _UUID) or code >= _FLOAT:
        start, at = at, at + number if 0 <= number <= end - at else end + 1
    at += code == _BOOLEAN
    if at > end:
        return at, used
    if code == _SYMBOL:
        token.kind, token.start, token.end = t.TEXT, a, b
        return at, used
    if code == _NULL:
        token.kind = t.NULL
    elif code == _BOOLEAN:
        token.kind = t.TRUE if data[start] else t.FALSE
    elif code in (_STRING, _UUID):
        if read_text(data, start, at, 0, 0)[1] != t.TEXT:
            return end + 1, used
        token.kind = t.TEXT if code == _STRING or _is_plain_uuid(data, start, at) else t.OPAQUE
        used = copy_text(data, start, at, text, used)
    elif code == _LONG:
        token.kind = t.INTEGER if -(2**62) < number < 2**62 else t.OPAQUE
        token.integer, token.number = number, number
    elif code == _TIMESTAMP:
        if _EARLIEST // a < number < _LATEST // a:
            token.kind, token.integer, token.number = t.INSTANT, number * a, b
    elif code == _FLOAT:
        token.number = _float(data, start, at)
        token.kind = t.REAL if math.isfinite(token.number) else t.OPAQUE
    elif code == _DECIMAL:
        token.kind = t.OPAQUE
        if 0 < at - start <= 8:
            spare = 64 - 8 * (at - start)
            set_decimal(token, _big_endian(data, start, at) << spare >> spare, b)
    token.end = used
    return at, used


@part
def _long(data: Bytes, at: int, end: int) -> tuple[int, int]:
    """Where a zigzag varint ends, which is past `end` if it is cut short, and its value."""
    value = shift = 0
    while at < end and shift < 64:
        byte = peek(data, at, end)
        value |= (byte & 0x7F) << shift
        at += 1
        if byte < 0x80 and (shift < 63 or byte < 2):
            return at, (value >> 1 & 0x7FFFFFFFFFFFFFFF) ^ -(value & 1)
        shift += 7
    return end + 1, 0


@part
def _big_endian(data: Bytes, at: int, end: int) -> int:
    value = 0
    while at < end:
        value = value << 8 | peek(data, at, end)
        at += 1
    return value


@part
def _float(data: Bytes, at: int, end: int) -> float:
    bits = word(data, at)
    if end - at == 4:
        return np.float64(np.uint32(bits).view(np.float32))
    return np.int64(bits).view(np.float64)


@part
def _spell(number: int, text: Bytes, used: int) -> int:
    """Append an integer's digits, and give the new length."""
    text[used] = _MINUS
    used += number < 0
    rest, power = np.uint64(abs(number)), np.uint64(10)
    used += 1
    while rest >= power:
        used, power = used + 1, power * np.uint64(10)
    at = used
    while True:
        at -= 1
        text[at] = np.uint64(_ZERO) + rest % np.uint64(10)
        rest //= np.uint64(10)
        if not rest:
            return used


@part
def _is_plain_uuid(data: Bytes, at: int, end: int) -> bool:
    """Whether it is empty, or spelled as Python would spell it."""
    for place in range(end - at):
        byte = peek(data, at + place, end)
        is_digit = _ZERO <= byte <= _NINE or _LETTER_A <= byte <= _LETTER_F
        if not (byte == _MINUS if place in (8, 13, 18, 23) else is_digit):
            return False
    return end - at in (0, 36)
