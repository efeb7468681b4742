"""The tokenizer for JSON."""

import numpy as np

from monitors.arrays import Bools, Bytes, Ints
from monitors.jit import kernel, part
from streams.formats.messages.rejects import MAX_TEXT
from streams.formats.messages.scan import tape as t
from streams.formats.messages.scan.numbers import read_number
from streams.formats.messages.scan.text import (
    FALSE,
    JSON_ESCAPES,
    NULL,
    QUOTE,
    TRUE,
    peek,
    read_text,
    read_word,
)

_QUOTE, _COLON, _COMMA, _POINT, _BRACE, _END_BRACE, _BRACKET, _END_BRACKET, _SPACE, _A = b'":,.{}[] a'
_WHITE_SPACE = sum(1 << byte for byte in b" \t\n\r")
#: Together these keep a path well within the general reader's limits.
_MAX_DEPTH, _MAX_KEY = 8, 120
#: Confluent's JSON Schema framing: a zero byte and the schema's id.
_FRAME = 5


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
    """Write messages from `first` on until the tape is full: the next message, and the number of rows.

    `items` is the slot of the array of items, or 0.
    """
    index = count = 0
    for record in range(first, len(starts)):
        at, end = starts[record], ends[record]
        if unsure[record]:
            continue
        if peek(data, at, end) == 0 and peek(data, at + _FRAME, end) == _BRACE:
            at += _FRAME
        message, top, row, depth, prefix = count, t.NONE, t.NONE, 0, t.HASH_START
        in_object = whole = False
        while True:  # once for each value, with its key if it has one
            if index == len(tape) or count == len(rows):
                return record, message
            token = tape[np.uint64(index)]
            token.parent, token.slot = top, 0
            at, byte = _skip_space(data, at, end)
            if in_object:
                at, path = _key(data, at, end, token, prefix)
                if at < 0 or (row >= 0 and not t.place(tape, index, path, rows, row, paths, seen)):
                    break
                at, byte = _skip_space(data, at, end)
                token.prefix = t.mix(path, _POINT)
            else:
                row, token.prefix = t.NONE, t.HASH_START
                is_item = top >= 0 and tape[top].slot == items > 0 and tape[top].row == message
                if is_item or depth == 0 or (depth == 1 and items == 0):
                    if byte == _BRACKET and (depth > 0 or items > 0):
                        break
                    row = count
                    t.open_row(rows, row, record, index, message if is_item else t.NONE)
                    count += 1
            token.row = row
            index += 1
            if (byte == _BRACE) | (byte == _BRACKET):
                token.digits = tape[top].digits + token.key_end - token.key_start + 1 if in_object else 0
                top, depth, prefix, in_object = index - 1, depth + 1, token.prefix, byte == _BRACE
                token.kind = t.OBJECT if in_object else t.ARRAY
                if depth > _MAX_DEPTH or token.digits * len(tape) > MAX_TEXT:
                    break
                at, byte = _skip_space(data, at + 1, end)
                if byte != (_END_BRACE if in_object else _END_BRACKET):
                    continue
            else:
                at = _scalar(data, at, end, token)
                if token.kind == t.INVALID:
                    break
                at, byte = _skip_space(data, at, end)
            while depth > 0 and byte == (_END_BRACE if in_object else _END_BRACKET):
                tape[top].after = index
                top, depth = tape[top].parent, depth - 1
                if depth > 0:
                    row, prefix, in_object = tape[top].row, tape[top].prefix, tape[top].kind == t.OBJECT
                at, byte = _skip_space(data, at + 1, end)
            if depth == 0 or byte != _COMMA:
                whole = depth == 0 and at == end
                break
            at += 1
        if whole and (items > 0 or tape[rows[message, t.ROOT]].kind == t.ARRAY):
            rows[message, t.ROOT] = t.NONE
            whole = count > message + 1
        unsure[record] = not whole
    return len(starts), count


@part
def _key(data: Bytes, at: int, end: int, token: t.Token, prefix: int) -> tuple[int, int]:
    """Read `"key":`, and give where it ends and its path."""
    if peek(data, at, end) != _QUOTE:
        return t.UNSURE, 0
    start = at + 1
    at, kind, path = read_text(data, start, end, QUOTE, JSON_ESCAPES, prefix)
    token.key_start, token.key_end = start, at
    plain = kind == t.TEXT and 0 < at - start <= _MAX_KEY
    at, byte = _skip_space(data, at + 1, end)
    return at + 1 if plain and byte == _COLON else t.UNSURE, path


@part
def _scalar(data: Bytes, at: int, end: int, token: t.Token) -> int:
    """Read a string, a word or a number, and give where it ends."""
    byte = peek(data, at, end)
    if byte == _QUOTE:
        token.start = at + 1
        at, kind, _ = read_text(data, at + 1, end, QUOTE, JSON_ESCAPES, t.HASH_START)
        token.kind, token.end = kind if at < end else t.INVALID, at
        return at + 1
    token.start = at
    if byte >= _A:
        at, word = read_word(data, at, end)
        token.kind = (
            t.TRUE if word == TRUE else t.FALSE if word == FALSE else t.NULL if word == NULL else t.INVALID
        )
    else:
        at, token.kind, token.digits, token.exponent = read_number(data, at, end)
    token.end = at
    return at


@part
def _skip_space(data: Bytes, at: int, end: int) -> tuple[int, int]:
    """The place of the next byte that is not white space, and that byte."""
    byte = peek(data, at, end)
    while byte <= _SPACE and _WHITE_SPACE >> byte & 1:
        at += 1
        byte = peek(data, at, end)
    return at, byte
