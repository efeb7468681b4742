"""aiokafka's connection, made to receive each answer in place. It would copy a fetch four times over."""

import asyncio
import time
import weakref
from collections import deque
from collections.abc import Coroutine
from typing import Any

import numpy as np
from aiokafka import conn
from aiokafka.protocol.fetch import FetchRequest

from monitors.arrays import Bytes

#: No text in Kafka's protocol is as long.
_LONGEST_TEXT = 1 << 15
#: Answers of these sizes get memory that has been used before. Fresh pages cost more than receiving does.
_LARGE = range(1 << 20, 1 << 25)
_spare: deque[Bytes] = deque(maxlen=4)


def _room_for(size: int) -> memoryview:
    if size not in _LARGE:
        return np.empty(size, np.uint8).data
    try:
        memory = _spare.pop()
    except IndexError:
        memory = np.empty(_LARGE.stop, np.uint8)
    room = memory[:size]
    weakref.finalize(room, _spare.append, memory)  # once no fetch, and no view of one, is left
    return room.data


class _Frames(conn.AIOKafkaProtocol, asyncio.BufferedProtocol):  # type: ignore[misc]
    """Gives the socket room for the size of an answer, and then for the answer."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.received: asyncio.Queue[memoryview | Exception] = asyncio.Queue()
        self._size = self._room = memoryview(bytearray(4))
        self._filled = 0

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._room[self._filled :]

    def buffer_updated(self, nbytes: int) -> None:
        self._filled += nbytes
        if self._filled < len(self._room):
            return
        if self._room is not self._size:
            self.received.put_nowait(self._room)
            self._room = self._size
        elif size := int.from_bytes(self._size, signed=True):
            self._room = _room_for(size)
        else:  # a step of a login can be answered with nothing
            self.received.put_nowait(memoryview(b""))
        self._filled = 0

    def eof_received(self) -> Any:
        self.received.put_nowait(EOFError("the broker closed the connection"))
        return super().eof_received()

    def connection_lost(self, error: Exception | None) -> None:
        self.received.put_nowait(error or EOFError("the connection was closed"))
        super().connection_lost(error)


class _Cursor:
    """Stands in for BytesIO, and copies only what may be text."""

    def __init__(self, frame: memoryview) -> None:
        self._rest = frame

    def read(self, size: int) -> bytes | memoryview:
        part, self._rest = self._rest[:size], self._rest[size:]
        return part if size >= _LONGEST_TEXT else bytes(part)


class _Connection(conn.AIOKafkaConnection):  # type: ignore[misc]
    def _read(self, weak: "weakref.ref[_Connection]") -> Coroutine[None, None, None]:
        return _hand_over(self._protocol.received, weak)

    def _handle_frame(self, frame: memoryview) -> None:
        number, request, answer = self._requests[0]
        if request and request.API_KEY == FetchRequest.API_KEY and not answer.done():
            cursor = _Cursor(frame)
            if request.parse_response_header(cursor).correlation_id == number:
                answer.set_result(request.RESPONSE_TYPE.decode(cursor))
                self._last_action = time.monotonic()
                self._requests.popleft()
                return
        super()._handle_frame(bytes(frame))


async def _hand_over(received: asyncio.Queue[memoryview | Exception], weak: weakref.ref[_Connection]) -> None:
    """It holds the connection only weakly, so that one which nobody closed can still be collected."""
    while isinstance(frame := await received.get(), memoryview):
        if not (connection := weak()):
            return
        connection._handle_frame(frame)
        del connection, frame
    raise frame


def install() -> None:
    """Put it in, for every connection made from now on."""
    conn.AIOKafkaProtocol, conn.AIOKafkaConnection = _Frames, _Connection
