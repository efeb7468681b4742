"""Connect's envelopes. A schema is compared, not read, and is asked once about each path of its payloads."""

from decimal import Decimal
from functools import lru_cache
from hashlib import blake2b
from string import ascii_lowercase, ascii_uppercase, digits
from typing import Any, NamedTuple

import msgspec
import numpy as np

from monitors.arrays import Bools, Bytes, Ints
from monitors.jit import kernel, part, word
from streams.formats.messages import connect, json_text
from streams.formats.messages.rejects import Refused
from streams.formats.messages.rows import Instant
from streams.formats.messages.scan import tape as t
from streams.formats.messages.scan.numbers import set_decimal
from streams.formats.messages.scan.sorts import ANSWERS, Answers
from streams.formats.messages.scan.text import hash_text, same
from streams.formats.messages.scan.vectors import keep_small

#: In one step: the most schemas that are looked for, and the most messages that turn out to have none.
_MOST_SCHEMAS, _MOST_MISSES = 64, 4
# What a path means, in the low bits of an answer. Above them is a decimal's scale or a timestamp's unit.
_PLAIN, _DECIMAL, _SCALED, _TIMESTAMP, _NO_NUMBER, _UNKNOWN = range(1, 7)
_BITS = 3
_ONE = "AQ=="
_BASE64 = np.array([f"{ascii_uppercase}{ascii_lowercase}{digits}+/".find(chr(byte)) for byte in range(256)])
_SCALE, _VALUE = (int.from_bytes(key, "little") for key in (b'scale"', b'value"'))
_PADDING = ord("=")
_members = msgspec.json.Decoder(dict[str, msgspec.Raw]).decode


class Opened(NamedTuple):
    """Where the payload of each record is, a hash of its schema or 0, and the schema for each hash."""

    starts: Ints
    ends: Ints
    digests: Ints
    schemas: dict[int, Any]


class Envelopes:
    def __init__(self, *, debezium: bool, words: bool) -> None:
        self._debezium, self._answers = debezium, Answers()
        #: The general reader spells a date, which may then be taken for a word.
        self._no_number = t.OPAQUE if words else t.ARRAY

    def open(self, data: Bytes, starts: Ints, ends: Ints, skip: Bools) -> Opened:
        opened = Opened(starts.copy(), ends.copy(), np.zeros(len(starts), np.int64), {0: None})
        closed, misses = ~skip, 0
        _open(data, *opened[:3], closed[:0], 0, 0, 0, 0)  # so that an empty batch compiles it
        while misses < _MOST_MISSES and len(opened.schemas) <= _MOST_SCHEMAS and closed.any():
            left = closed.nonzero()[0]
            example = left[len(left) * misses // _MOST_MISSES]
            try:
                text = data[starts[example] : ends[example]].tobytes()
                head, _, tail = text.rpartition(bytes(_members(text)["payload"]))
                digest, opened.schemas[digest] = _schema(head, tail)
                _open(data, *opened[:3], closed, example, len(head), len(tail), digest)
            except (ValueError, KeyError, RecursionError, msgspec.DecodeError, Refused):
                closed[example], misses = False, misses + 1
        return opened

    def convert(self, data: Bytes, opened: Opened, tape: t.Table, nodes: t.Table, messages: t.Table) -> None:
        """Give each token its logical type."""
        first, given = 0, (data, tape, nodes, messages, opened.digests, self._answers.table, self._no_number)
        while self._debezium or len(opened.schemas) > 1 or not len(messages):
            first, index = _convert(*given, first)
            if first == len(messages):
                return
            node = nodes[index]
            path: list[str | None] = []
            while node["parent"] >= 0:
                path.insert(0, data[node["key_start"] : node["key_end"]].tobytes().decode() or None)
                node = nodes[node["parent"]]
            schema = opened.schemas[opened.digests[messages[first]["record"]]]
            self._answers.add(int(nodes[index]["prefix"]), self._meaning(schema, path))

    def _meaning(self, schema: Any, path: list[str | None]) -> int:
        """Found by trying a 1 of each type that a logical type is written as."""
        try:
            text, number, scaled = (
                connect.logical_at(schema, path, one, debezium=self._debezium)
                for one in (_ONE, 1, {"scale": 0, "value": _ONE})
            )
        except Refused:
            return _UNKNOWN
        if isinstance(text, Decimal):
            return _DECIMAL | -text.adjusted() << _BITS
        if isinstance(number, Instant):
            return _TIMESTAMP | number.nanoseconds << _BITS
        return _NO_NUMBER if number != 1 else _SCALED if isinstance(scaled, Decimal) else _PLAIN


@lru_cache(maxsize=_MOST_SCHEMAS)
def _schema(head: bytes, tail: bytes) -> tuple[int, Any]:
    """A hash and the schema of the envelope that has this text around its payload."""
    one, other = (json_text.load(head + payload + tail) for payload in (b"[]", b"{}"))
    if one.keys() != {"schema", "payload"} or one["payload"] == other["payload"]:
        raise ValueError
    return int.from_bytes(blake2b(head + b"\0" + tail, digest_size=7).digest()) + 1, one["schema"]


@kernel
def _open(
    data: Bytes,
    starts: Ints,
    ends: Ints,
    digests: Ints,
    closed: Bools,
    example: int,
    head: int,
    tail: int,
    digest: int,
) -> None:
    """Narrow to its payload each closed record that begins and ends as `example` does."""
    keep_small()
    before, after = (starts[example], ends[example] - tail) if len(closed) else (0, 0)
    for record in range(len(closed)):
        start, end = starts[record] + head, ends[record] - tail
        if closed[record] and start < end and data[start] and same(data, start - head, before, head):
            closed[record] = not same(data, end, after, tail)
            if not closed[record]:
                starts[record], ends[record], digests[record] = start, end, digest


@kernel
def _convert(
    data: Bytes,
    tape: t.Table,
    nodes: t.Table,
    messages: t.Table,
    schemas: Ints,
    answers: Ints,
    no_number: int,
    first: int,
) -> tuple[int, int]:
    """Go from message `first` up to a node whose path has no answer: its message, and itself."""
    keep_small()
    for place in range(first, len(messages)):
        message = t.item(messages, place)
        root, schema = t.item(nodes, message.first), schemas[message.record]
        if root.after - message.first > ANSWERS // 4:
            message.first_row = message.end_row = t.FULL
            continue
        if message.shift == 0 or root.length != schema:  # else the nodes have their meanings
            for index in range(message.first, root.after):
                node, root.length = t.item(nodes, index), t.NONE
                above = t.mix(nodes[node.parent].prefix if node.parent >= 0 else t.HASH_START ^ schema, 1)
                node.prefix = hash_text(data, node.key_start, node.key_end, above)
                node.meaning = t.look_up(answers, node.prefix)
                if not node.meaning:
                    return place, index
            root.length = schema
        index, sure = message.first, True
        while index < root.after:
            node, token = t.item(nodes, index), t.item(tape, index + message.shift)
            meaning, amount, index = node.meaning & (1 << _BITS) - 1, node.meaning >> _BITS, index + 1
            if meaning == _PLAIN:
                continue
            if meaning == _UNKNOWN or node.parent < 0:
                sure = False
            elif meaning == _SCALED and token.kind == t.OBJECT:
                sure &= _scaled(data, tape, nodes, index - 1, message.shift)
                index = node.after
            elif meaning == _DECIMAL and (t.TEXT <= token.kind <= t.ESCAPED or token.kind == t.OPAQUE):
                sure &= _decimal(data, token, amount, token)
            elif meaning >= _TIMESTAMP and token.kind == t.INTEGER:
                is_time = meaning == _TIMESTAMP and abs(token.number) * amount < 9e18
                token.kind, token.integer, token.number = (
                    t.INSTANT if is_time else no_number,
                    token.integer * amount,
                    0.0,
                )
        if not sure:
            message.first_row = message.end_row = t.FULL
    return len(messages), 0


@part
def _scaled(data: Bytes, tape: t.Table, nodes: t.Table, index: int, shift: int) -> bool:
    """Read `{"scale":1,"value":"AQ=="}` as one number."""
    if nodes[index].after != index + 3 or nodes[index + 1].row != nodes[nodes[index].parent].row:
        return False
    for place, key in (index + 1, _SCALE), (index + 2, _VALUE):
        if word(data, nodes[place].key_start) & (1 << 48) - 1 != key:
            return False
    scale, text = tape[index + shift + 1], tape[index + shift + 2]
    sure = scale.kind == t.INTEGER and _decimal(data, text, scale.integer, tape[index + shift])
    scale.kind = text.kind = t.ARRAY
    return sure


@part
def _decimal(data: Bytes, text: t.Entry, scale: int, number: t.Entry) -> bool:
    """Read base64 of up to eight bytes into `number`."""
    start, end, bits = text.start, text.end, 0
    if text.kind != t.TEXT or (end - start) % 4 or start == end:
        return False
    end -= 2 if data[end - 2] == data[end - 1] == _PADDING else data[end - 1] == _PADDING
    if end - start > 11:
        return False
    for place in range(end - start):
        six = _BASE64[data[start + place]]
        if six < 0:
            return False
        bits |= six << 58 - 6 * place if place < 10 else six >> 2
    set_decimal(number, bits >> 64 - (end - start) * 6 // 8 * 8, scale)
    return number.kind == t.DECIMAL  # type: ignore[no-any-return]
