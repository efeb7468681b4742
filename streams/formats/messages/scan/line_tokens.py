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
    peek,
    read_text,
    read_word,
)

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
    items: int,
    tape: t.Tape,
    rows: Ints,
    seen: Ints,
    unsure: Bools,
) -> tuple[int, int]:
    """As `json_tokens.tokenize`. Lines have no items."""
    token = count = 0
    for record in range(first, len(starts)):
        at, end, message = starts[record], ends[record], count
        while at < end and not unsure[record]:
            if token + _OWN > len(tape):
                return record, message
            t.open_row(rows, count, record, token, t.NONE)
            at, token = _line(data, at, end, tape, rows, count, paths, seen)
            if at == t.FULL:
                return record, message
            count += 1
            unsure[record] = at == t.UNSURE
    return len(starts), count


@part
def _line(
    data: Bytes, at: int, end: int, tape: t.Tape, rows: Ints, row: int, paths: Ints, seen: Ints
) -> tuple[int, int]:
    """Read the line of `row`: where the next one starts, and the next free token."""
    root, start = rows[row, t.ROOT], at
    measurement, series, timestamp, token = root + 1, root + 2, root + 3, root + _OWN
    for own, path in ((measurement, _MEASUREMENT), (series, _SERIES), (timestamp, _TIMESTAMP)):
        tape[own].row, tape[own].parent, tape[own].start = row, t.NONE, start
        t.place(tape, own, path, rows, row, paths, seen)
    at, kind, _ = read_text(data, at, end, _VALUE_ENDS, _VALUE_ENDS, t.HASH_START)
    tape[measurement].kind, tape[measurement].end = kind, at
    if kind == t.INVALID or at == start or data[start] == _HASH:
        return t.UNSURE, token
    in_order, parent = True, t.NONE
    while peek(data, at, end) == _COMMA or (peek(data, at, end) == _SPACE and parent < 0):
        if peek(data, at, end) == _SPACE:
            parent = root
            tape[series].kind, tape[series].end = t.ESCAPED if in_order else t.OPAQUE, at
        if token == len(tape):
            return t.FULL, token
        tape[token].row, tape[token].parent = row, parent
        tape[token].key_start = start = at + 1
        at, kind, path = read_text(data, start, end, _SEPARATORS, _SEPARATORS, t.HASH_START)
        tape[token].key_end = at
        if kind == t.INVALID or at == start or peek(data, at, end) != _EQUALS:
            return t.UNSURE, token
        if not t.place(tape, token, path, rows, row, paths, seen):
            return t.UNSURE, token + 1
        start = at + 1
        if parent < 0:
            in_order &= kind == t.TEXT and (token == root + _OWN or _follows(data, tape, token))
            at, kind, _ = read_text(data, start, end, _VALUE_ENDS, _SEPARATORS, t.HASH_START)
            tape[token].kind, tape[token].start, tape[token].end = kind, start, at
        else:
            at = _field(data, start, end, tape[token])
        token += 1
        if tape[token - 1].kind == t.INVALID or at == start:
            return t.UNSURE, token
    tape[root].kind, tape[root].row, tape[root].after = t.OBJECT, row, token
    tape[timestamp].kind, tape[timestamp].end = t.NULL, tape[timestamp].start
    if peek(data, at, end) == _SPACE:
        tape[timestamp].start = at + 1
        at, kind, tape[timestamp].digits, tape[timestamp].exponent = read_number(data, at + 1, end)
        tape[timestamp].kind, tape[timestamp].end = kind, at
        if kind != t.INTEGER:
            return t.UNSURE, token
    return at + 1 if parent >= 0 and (at == end or peek(data, at, end) == _LINE_FEED) else t.UNSURE, token


@part
def _field(data: Bytes, at: int, end: int, token: t.Token) -> int:
    """Read a field's value, and give where it ends."""
    byte = peek(data, at, end)
    token.start = at + (byte == _QUOTE)
    if byte == _QUOTE:
        at, kind, _ = read_text(data, at + 1, end, QUOTE, _STRING_ESCAPES, t.HASH_START)
        suffix, kind = True, kind if at < end else t.INVALID
    elif byte >= _A:
        at, word = read_word(data, at, end)
        word = TRUE if word == _T else FALSE if word == _F else word
        kind = t.TRUE if word == TRUE else t.FALSE if word == FALSE else t.INVALID
        suffix = False
    else:
        at, kind, token.digits, token.exponent = read_number(data, at, end)
        suffix = peek(data, at, end) == _I or (peek(data, at, end) == _U and byte != _MINUS)
        if suffix != (kind == t.INTEGER):
            kind = t.INVALID if suffix else t.REAL
    token.kind, token.end = kind, at
    return at + suffix


@part
def _follows(data: Bytes, tape: t.Tape, token: int) -> bool:
    """Whether the key of `token` sorts after that of the token before."""
    before, before_end = tape[token - 1].key_start, tape[token - 1].key_end
    at, end = tape[token].key_start, tape[token].key_end
    while at < end and peek(data, at, end) == peek(data, before, before_end):
        at += 1
        before += 1
    return peek(data, at, end) > peek(data, before, before_end)
