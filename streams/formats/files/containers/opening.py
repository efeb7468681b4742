"""Opening a file or stdin, whatever it is packed in."""

import bz2
import gzip
import io
import lzma
import os
import select
import shutil
import stat
import sys
import tempfile
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import IO, Any, cast

from streams.errors import UserError

BLOCK_BYTES = 4 << 20
#: A skim takes about so many lines of a block, and joins those of so many blocks.
_LINES, _BLOCKS = 256, 16
#: How long a pipe may take to fill a block before what has come is passed on.
PIPE_SECONDS = 0.1

_PACKERS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh91AY": bz2.open,
    b"\xfd7zXZ": lzma.open,
}


@dataclass
class OpenFile:
    """An open file."""

    #: What to call it in a message.
    name: str
    #: Its bytes, unpacked.
    stream: io.BufferedReader
    #: Its bytes as stored.
    stored: io.BufferedReader
    #: The stored size. None for a pipe, which can be read only once.
    size: int | None
    #: Whether `chunks` gives only some lines of each piece but the first.
    is_skimmed: bool = False

    @property
    def done(self) -> float | None:
        """The share of it that has been read."""
        return min(self.stored.tell() / self.size, 1) if self.size else None

    def starts_with(self, magic: bytes) -> bool:
        return self.stream.peek(len(magic)).startswith(magic)

    def chunks(self) -> Iterator[bytes]:
        """The content in large pieces, or from a slow pipe as it comes."""
        whole = iter(self._from_pipe if self.size is None else lambda: self.stream.read(BLOCK_BYTES), b"")
        yield from islice(whole, 1 if self.is_skimmed else None)
        while self.is_skimmed and (lines := b"".join(map(_some_lines, islice(whole, _BLOCKS)))):
            yield lines

    def _from_pipe(self) -> bytes:
        chunk = bytearray(self.stream.read1(BLOCK_BYTES))
        deadline = time.monotonic() + PIPE_SECONDS
        while chunk and len(chunk) < BLOCK_BYTES and self._has_more_before(deadline):
            more = self.stream.read1(BLOCK_BYTES)
            if not more:
                break
            chunk += more
        return bytes(chunk)

    def _has_more_before(self, deadline: float) -> bool:
        wait = deadline - time.monotonic()
        # Windows can wait only on sockets.
        return wait > 0 and (os.name == "nt" or bool(select.select([self.stored], [], [], wait)[0]))

    @contextmanager
    def seekable(self) -> Iterator[IO[bytes]]:
        """The content with random access, for formats that keep their index at the end."""
        if self.size is not None and self.stream is self.stored:
            yield self.stream
            return
        with tempfile.TemporaryFile() as copy:
            shutil.copyfileobj(self.stream, copy)
            copy.seek(0)
            yield copy


def _some_lines(chunk: bytes) -> bytes:
    """Lines from all through a piece, with those at its ends, which may go on in the next."""
    end = b"\n" if b"\n" in chunk else b"\r"
    parts, at, last = [], 0, chunk.rfind(end, 0, max(chunk.rfind(end), 0)) + 1
    while at < last:
        parts.append(chunk[at : (after := chunk.find(end, at) + 1)])
        at = chunk.find(end, after + len(chunk) // _LINES) + 1 or last
    return b"".join([*parts, chunk[last:]])


@contextmanager
def opened(path: str, *, skim: bool = False) -> Iterator[OpenFile]:
    """Open `path`, or stdin for `-`. A failure to read it, now or later, is a UserError."""
    name = "stdin" if path == "-" else path
    try:
        with ExitStack() as stack:
            stored = sys.stdin.buffer if path == "-" else stack.enter_context(Path(path).open("rb"))
            stream = stored = cast(io.BufferedReader, stored)
            for magic, unpack in _PACKERS.items():
                if stream is stored and stored.peek(len(magic)).startswith(magic):
                    stream = stack.enter_context(unpack(stored))
            status = os.fstat(stored.fileno())
            size = status.st_size if stat.S_ISREG(status.st_mode) else None
            yield OpenFile(name, stream, stored, size, skim)
    except (EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile) as error:
        raise UserError(f"{name}: the compressed data is damaged or cut short ({error})") from None
    except OSError as error:
        raise UserError(f"{name}: cannot be read: {error.strerror or error}") from None
