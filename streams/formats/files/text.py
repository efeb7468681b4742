"""Bytes in any encoding, with any line ends -> blocks of whole UTF-8 lines."""

import codecs
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from streams.errors import UserError
from streams.formats.files.options import Note

MAX_LINE_BYTES = 16 << 20

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


class LineBlock(NamedTuple):
    """Lines that each end in a line feed, but for the last line of a file that has none."""

    #: The number of the first line, from 1.
    line: int
    text: bytes

    def lines(self) -> list[bytes]:
        return self.text.removesuffix(b"\n").split(b"\n")


def blocks(name: str, chunks: Iterator[bytes], encoding: str | None, note: Note) -> Iterator[LineBlock]:
    """Cut `chunks` at line ends. Unless an encoding is known, a line that is not UTF-8 is Windows-1252."""
    first = next(chunks, b"")
    encoding = _marked(first) or encoding or _unmarked(name, first)
    chunks = chain([first], chunks)
    if encoding:
        chunks = _recoded(name, chunks, encoding)
    told = False
    for line, text in _cut(name, _line_feeds(chunks)):
        if not text.isascii():
            text = text.replace(codecs.BOM_UTF8, b"")
            if (bad := _first_invalid(text)) is not None:
                if not told:
                    place = line + text.count(b"\n", 0, bad)
                    note(f"line {place} is not UTF-8, and is read as Windows-1252 (--encoding names another)")
                    told = True
                text = b"\n".join(map(_as_utf8, text.split(b"\n")))
        yield LineBlock(line, text)


def _marked(start: bytes) -> str | None:
    return next((encoding for mark, encoding in _MARKS.items() if start.startswith(mark)), None)


def _unmarked(name: str, start: bytes) -> str | None:
    """Tell UTF-16 by its zero bytes, and refuse what is no text at all."""
    start = start[:2048]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 40:
        return "utf-16-be" if even > odd else "utf-16-le"
    if sum(start.count(code) for code in range(1, 9)) > 4 + len(start) / 100:
        raise UserError(f"{name}: this is binary data, not CSV, JSON Lines, Parquet or xlsx")
    return None


def _recoded(name: str, chunks: Iterable[bytes], encoding: str) -> Iterator[bytes]:
    if encoding == "utf-8":
        yield from chunks
        return
    decoder = codecs.getincrementaldecoder(encoding)()
    line = 1
    try:
        for chunk in chunks:
            text = decoder.decode(chunk)
            line += text.count("\n")
            yield text.encode()
        yield decoder.decode(b"", final=True).encode()
    except UnicodeError as error:
        raise UserError(
            f"{name}: from line {line} on, this is not all {encoding} ({error}); name its --encoding"
        ) from None


def _line_feeds(chunks: Iterable[bytes]) -> Iterator[bytes]:
    after_return = False
    for chunk in filter(None, chunks):
        text = chunk.removeprefix(b"\n") if after_return else chunk
        after_return = chunk.endswith(b"\r")
        yield text.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in text else text


def _cut(name: str, chunks: Iterable[bytes]) -> Iterator[LineBlock]:
    line, rest = 1, bytearray()
    for chunk in chunks:
        end = chunk.rfind(b"\n") + 1
        if end:
            yield LineBlock(line, b"".join([rest, memoryview(chunk)[:end]]))
            line += int(np.count_nonzero(np.frombuffer(chunk, np.uint8) == ord("\n")))
            rest.clear()
        rest += chunk[end:]
        if len(rest) > MAX_LINE_BYTES:
            raise UserError(
                f"{name} line {line}: longer than {MAX_LINE_BYTES >> 20} MB, the limit for a line"
            )
    if rest:
        yield LineBlock(line, bytes(rest))


def _first_invalid(text: bytes) -> int | None:
    try:
        text.decode()
    except UnicodeDecodeError as error:
        return error.start
    return None


def _as_utf8(line: bytes) -> bytes:
    return line if _first_invalid(line) is None else line.decode("cp1252", "replace").encode()
