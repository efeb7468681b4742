"""The tokenizer for Influx line protocol. A line is a row whose members are its fields."""

from monitors.arrays import Bools, Bytes, Ints
from monitors.jit import kernel, part
from streams.formats.messages.scan import tape as t
from streams.formats.messages.scan.numbers import read_number
from streams.formats.messages.scan.text import (
    BACKSLASH,
    COMMA,
    EQUALS,
    FALSE,
    QUOTE,
    SPACE,
    TRUE,
    follows,
    hash_text,
    peek,
    read_text,
    read_word,
)
from streams.formats.messages.scan.vectors import keep_small

_QUOTE, _COMMA, _EQUALS, _SPACE, _LINE_FEED, _HASH, _MINUS, _I, _U, _A = b'",= \n#-iua'
_T, _F = b"tf"
_MEASUREMENT, _SERIES, _TIMESTAMP = map(t.path_hash, ("measurement", "series", "timestamp"))
_SEPARATORS = COMMA | EQUALS | SPACE
_VALUE_ENDS = COMMA | SPACE
_STRING_ESCAPES = QUOTE | BACKSLASH
#: A line's own tokens, before its tags and fields: itself, its measurement, its series and its timestamp.
_OWN = 4


@kernel
def tokenize(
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
    """As `json_tokens.tokenize`."""
    keep_small()
    token = count = done = 0
    for record in range(first, len(starts)):
        at, end, first_row = starts[record], ends[record], count
        while t.UNSURE < at < end and not unsure[record]:
            if token + _OWN > len(tape):
                return record, done
            t.open_row(rows, count, token, t.NONE)
            at, token = _line(data, at, end, tape, nodes, rows, count, paths, seen)
            if at == t.FULL:
                return record, done
            count += 1
        unsure[record] |= at == t.UNSURE
        if not unsure[record]:
            t.add_message(messages[done], record, first_row, count, 0)
            done += 1
    return len(starts), done


@part
def _line(
    data: Bytes,
    at: int,
    end: int,
    tape: t.Table,
    nodes: t.Table,
    rows: Ints,
    row: int,
    paths: Ints,
    seen: Ints,
) -> tuple[int, int]:
    """Read the line of `row`: where the next one starts, and the next free token."""
    root, start = rows[row, t.ROOT], at
    measurement, series, timestamp, index = tape[root + 1], tape[root + 2], tape[root + 3], root + _OWN
    for own, path in ((root + 1, _MEASUREMENT), (root + 2, _SERIES), (root + 3, _TIMESTAMP)):
        nodes[own].row, nodes[own].gap_size, tape[own].start = t.NONE, 0, start
        t.place(nodes[own], own, path, rows, row, paths)
        t.is_new(tape, root, own, path, seen)
    at, kind = read_text(data, at, end, _VALUE_ENDS, _VALUE_ENDS)
    measurement.kind, measurement.end, series.kind = kind, at, kind
    if kind == t.INVALID or at == start or data[start] == _HASH:
        return t.UNSURE, index
    owner = t.NONE  # of a tag, which is no field of the row
    while peek(data, at, end) == _COMMA or (peek(data, at, end) == _SPACE and owner < 0):
        if peek(data, at, end) == _SPACE:
            owner, series.end = row, at
        if index == len(tape):
            return t.FULL, index
        token, node, start = t.item(tape, index), t.item(nodes, index), at + 1
        at, key_kind = read_text(data, start, end, _SEPARATORS, _SEPARATORS)
        node.row, node.parent, node.key_start, node.key_end = owner, root, start, at
        node.escaped, node.gap_size = key_kind == t.ESCAPED, 0
        if key_kind == t.INVALID or at == start or peek(data, at, end) != _EQUALS:
            return t.UNSURE, index
        path, start = hash_text(data, start, at, t.HASH_START), at + 1
        t.place(node, index, path, rows, row, paths)
        if owner < 0:
            at, kind = read_text(data, start, end, _VALUE_ENDS, _SEPARATORS)
            token.kind, token.start, token.end = kind, start, at
            in_order = key_kind == t.TEXT and (index == root + _OWN or follows(data, nodes, index))
            series.kind = (kind if kind > series.kind else series.kind) if in_order else t.OPAQUE
        else:
            at = _field(data, start, end, token)
        index += 1
        if token.kind == t.INVALID or at == start or not t.is_new(tape, root, index - 1, path, seen):
            return t.UNSURE, index
    tape[root].kind, nodes[root].row, nodes[root].after = t.OBJECT, row, index
    nodes[root].gap_size = t.NONE
    timestamp.kind, timestamp.end = t.NULL, timestamp.start
    if peek(data, at, end) == _SPACE:
        timestamp.start = at + 1
        timestamp.end = at = read_number(data, at + 1, end, timestamp)
        if timestamp.kind != t.INTEGER:
            return t.UNSURE, index
    return at + 1 if owner >= 0 and (at == end or peek(data, at, end) == _LINE_FEED) else t.UNSURE, index


@part
def _field(data: Bytes, at: int, end: int, token: t.Entry) -> int:
    """Read a field's value, and give where it ends."""
    byte = peek(data, at, end)
    token.start = at + (byte == _QUOTE)
    if byte == _QUOTE:
        at, kind = read_text(data, at + 1, end, QUOTE, _STRING_ESCAPES)
        suffix, kind = True, kind if at < end else t.INVALID
    elif byte >= _A:
        at, word = read_word(data, at, end)
        word = TRUE if word == _T else FALSE if word == _F else word
        kind = t.TRUE if word == TRUE else t.FALSE if word == FALSE else t.INVALID
        suffix = False
    else:
        at = read_number(data, at, end, token)
        kind = token.kind
        suffix = peek(data, at, end) == _I or (peek(data, at, end) == _U and byte != _MINUS)
        if suffix != (kind == t.INTEGER):
            kind = t.INVALID if suffix else t.REAL
    token.kind, token.end = kind, at
    return at + suffix
