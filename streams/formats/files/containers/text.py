"""Bytes in any encoding, with any line ends -> blocks of whole UTF-8 lines."""

import codecs
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from streams.errors import UserError
from streams.formats.files.options import Note

MAX_LINE_BYTES = 16 << 20

#: A header has too few letters to tell other code pages apart: among them all, `°C` passes for Chinese.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]


class LineBlock(NamedTuple):
    """Lines that each end in a line feed, but for the last line of a file that has none."""

    #: The number of the first line, from 1.
    line: int
    text: bytes

    def lines(self) -> list[bytes]:
        return self.text.removesuffix(b"\n").split(b"\n")


def blocks(name: str, chunks: Iterator[bytes], encoding: str | None, note: Note) -> Iterator[LineBlock]:
    """Cut `chunks` at line ends."""
    return _cut(name, _line_feeds(_as_utf8(name, chunks, encoding, note)))


def _as_utf8(name: str, chunks: Iterable[bytes], encoding: str | None, note: Note) -> Iterator[bytes]:
    decoder = None
    try:
        for chunk in chunks:
            if not encoding and chunk.isascii() and b"\0" not in chunk:
                yield chunk  # it is the same in every encoding, and so tells nothing
                continue
            encoding = encoding or _encoding_of(name, chunk, note)
            decoder = decoder or codecs.getincrementaldecoder(encoding)()
            yield decoder.decode(chunk).replace("\N{BYTE ORDER MARK}", "").encode()
        if decoder:
            decoder.decode(b"", final=True)
    except UnicodeError as error:
        raise UserError(f"{name}: this is not all {encoding} ({error}); name its --encoding") from None


def _encoding_of(name: str, chunk: bytes, note: Note) -> str:
    # Sound UTF-8 is never put to a guess: with a unit in every row, it is often taken for Windows-1252.
    with suppress(UnicodeError):
        if "\0" not in codecs.getincrementaldecoder("utf_8")().decode(chunk):
            return "utf_8"
    from charset_normalizer import from_bytes

    whole = chunk[: len(chunk) // 4 * 4] if b"\0" in chunk else chunk  # a pipe may cut a wide letter
    found = from_bytes(whole, steps=1, chunk_size=64, threshold=0.5, cp_isolation=_ENCODINGS).best()
    if found is None:
        raise UserError(
            f"{name}: this is binary data, or text whose --encoding must be named, such as cp1251"
        )
    if not found.encoding.startswith("utf"):
        note(f"read as {found.encoding} (--encoding names another)")
    return found.encoding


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
