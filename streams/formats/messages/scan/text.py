"""Kernels that check, hash and copy text."""

import numpy as np

from monitors.arrays import Bytes
from monitors.jit import aside, lowest_bit, part, word
from streams.formats.messages.scan.tape import ESCAPED, INVALID, OPAQUE, TEXT, Table, mix
from streams.formats.messages.scan.vectors import WIDTH, alike, move, outside

# Sets of bytes, as bits.
QUOTE, BACKSLASH, SLASH, COMMA, EQUALS, SPACE, CONTROL_LETTER, SPECIAL = (1 << i for i in range(8))
_MEMBERS = {
    QUOTE: b'"',
    BACKSLASH: b"\\",
    SLASH: b"/",
    COMMA: b",",
    EQUALS: b"=",
    SPACE: b" ",
    CONTROL_LETTER: b"bfnrt",
    SPECIAL: bytes([*range(32), ord("\\"), *range(128, 256)]),
}
SETS = np.array([sum(bit for bit, members in _MEMBERS.items() if byte in members) for byte in range(256)])
JSON_ESCAPES = QUOTE | BACKSLASH | SLASH | CONTROL_LETTER

_HEX = np.array([int(chr(byte), 16) if byte in b"0123456789abcdefABCDEF" else -1 for byte in range(256)])
#: For a lead byte of UTF-8, how many bytes follow it and the range of the first (Unicode, table 3-7).
_UTF8 = np.zeros((256, 3), np.int64)
_UTF8[0xC2:0xE0], _UTF8[0xE0:0xF0], _UTF8[0xF0:0xF5] = ((more, 0x80, 0xBF) for more in (1, 2, 3))
_UTF8[0xE0, 1], _UTF8[0xED, 2], _UTF8[0xF0, 1], _UTF8[0xF4, 2] = 0xA0, 0x9F, 0x90, 0x8F
_QUOTE, _BACKSLASH, _U, _A, _Z = b'"\\uaz'
_LOW_BYTES = np.array([*(256**size - 1 for size in range(8)), -1])
TRUE, FALSE, NULL = (int.from_bytes(each) for each in (b"true", b"false", b"null"))
_string_marks, _dots = outside(32, 127, b'"\\'), outside(0, 255, b".")


@part
def peek(data: Bytes, at: int, end: int) -> int:
    """The byte at `at`, or 0 past the end. An unsigned index spares numba's test for a negative one."""
    return np.int64(data[np.uint64(at)]) if at < end else 0  # type: ignore[return-value]


@part
def same(data: Bytes, at: int, other: int, size: int) -> bool:
    """Whether `size` bytes from `at` on are those from `other` on."""
    while size > WIDTH and alike(data, at, other) == WIDTH:
        at, other, size = at + WIDTH, other + WIDTH, size - WIDTH
    return alike(data, at, other) >= size


@part
def read_text(data: Bytes, at: int, end: int, stops: int, escapes: int) -> tuple[int, int]:
    """Read up to a byte in `stops` or to `end`: where that is, and the kind of text."""
    kind = TEXT
    while True:
        if stops <= QUOTE:  # other stops end words, which are too short to gain by it
            at += lowest_bit(_string_marks(data, at))
        if at >= end:
            return end, kind
        byte = data[np.uint64(at)]
        if byte == _QUOTE if stops == QUOTE else SETS[byte] & stops:
            return at, kind
        if SETS[byte] & SPECIAL:
            at, found = _special(data, at, end, escapes)
            kind = found if found > kind else kind
        else:
            at += 1


@part
def hash_text(data: Bytes, at: int, end: int, value: int) -> int:
    """`value` with the text mixed in, eight bytes at a time. A dot goes in alone, as between two keys."""
    while at < end:
        size = lowest_bit(_dots(data, at))
        size = 1 if size == 0 else 8 if size > 8 else size
        size = size if size < end - at else end - at
        value = mix(value, word(data, at) & _LOW_BYTES[size])
        at += size
    return value


@aside
def _special(data: Bytes, at: int, end: int, escapes: int) -> tuple[int, int]:
    """`read_text` for one escape, or one character beyond ASCII."""
    if peek(data, at, end) == _BACKSLASH:
        byte = peek(data, at + 1, end)
        if byte == _U and escapes == JSON_ESCAPES:
            code = _code_point(data, at + 2, end)
            kind = INVALID if code < 0 else OPAQUE if 0xD800 <= code <= 0xDFFF else ESCAPED
        else:
            kind = (
                INVALID if SETS[byte] & escapes == 0 else OPAQUE if SETS[byte] & CONTROL_LETTER else ESCAPED
            )
        return at + 2, kind
    lead = peek(data, at, end)
    last, low, high = at + _UTF8[lead, 0], _UTF8[lead, 1], _UTF8[lead, 2]
    while at < last and low <= peek(data, at + 1, end) <= high:
        at += 1
        low, high = 0x80, 0xBF
    return at + 1, TEXT if at == last and _UTF8[lead, 0] else INVALID


@part
def read_word(data: Bytes, at: int, end: int) -> tuple[int, int]:
    """Read up to six small letters: where they end, and their bytes as one number."""
    letters = 0
    while _A <= peek(data, at, end) <= _Z and letters < 1 << 40:
        letters = letters << 8 | peek(data, at, end)
        at += 1
    return at, letters


@part
def copy_text(data: Bytes, at: int, end: int, out: Bytes, used: int) -> int:
    """Append text to `out`, which must have `WIDTH` bytes to spare, and give the new length."""
    shift = used - at
    while at < end:
        move(data, at, out, at + shift)
        at += WIDTH
    return end + shift


@aside
def unescape(text: Bytes, at: int, end: int) -> int:
    """Undo the escapes of ESCAPED text where it stands, and give its new end."""
    used = at
    while at < end:
        byte = peek(text, at, end)
        if byte == _BACKSLASH:
            at += 1
            byte = peek(text, at, end)
            if byte == _U:
                byte = code = _code_point(text, at + 1, end)
                at += 4
                if code >= 0x800:
                    text[used] = 0xE0 | code >> 12
                    used += 1
                if code >= 0x80:
                    text[used] = 0xC0 | code >> 6 if code < 0x800 else 0x80 | code >> 6 & 0x3F
                    used += 1
                    byte = 0x80 | code & 0x3F
        text[np.uint64(used)] = byte
        used += 1
        at += 1
    return used


@part
def _code_point(data: Bytes, at: int, end: int) -> int:
    """The value of four hex digits, or a negative number."""
    code, last = 0, at + 4
    while at < last:
        code = code << 4 | _HEX[peek(data, at, end)]
        at += 1
    return code


@part
def follows(data: Bytes, nodes: Table, token: int) -> bool:
    """Whether the key of `token` sorts after that of the token before."""
    before, before_end = nodes[token - 1].key_start, nodes[token - 1].key_end
    at, end = nodes[token].key_start, nodes[token].key_end
    while at < end and peek(data, at, end) == peek(data, before, before_end):
        at += 1
        before += 1
    return peek(data, at, end) > peek(data, before, before_end)
