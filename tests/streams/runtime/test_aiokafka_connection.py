import asyncio
import struct

import numpy as np
import pytest
from aiokafka import conn, errors
from aiokafka.protocol.admin import ApiVersionResponse_v0
from aiokafka.protocol.fetch import FetchRequest, FetchResponse_v4

from streams.runtime import aiokafka_connection

FETCH = FetchRequest(50, 1, 1 << 20, 1, [("t", [(0, 0, 1 << 20)])])


def fetched(data, *, piece=1 << 30, cut_short=0, renumbered=0):
    """What a connection makes of a broker that answers a fetch with `data`, a `piece` at a time."""

    async def broker(reader, writer):
        versions = ApiVersionResponse_v0(0, [(FetchRequest.API_KEY, 4, 4)])
        answer = FetchResponse_v4(0, [("t", [(0, 0, 9, 9, [], data)])])
        for response, lost, shift in ((versions, 0, 0), (answer, cut_short, renumbered)):
            request = await reader.readexactly(int.from_bytes(await reader.readexactly(4)))
            body = (int.from_bytes(request[4:8]) + shift).to_bytes(4) + response.encode()
            frame = (struct.pack(">i", len(body)) + body)[: len(body) + 4 - lost]
            for at in range(0, len(frame), piece):
                writer.write(frame[at : at + piece])
                await asyncio.sleep(0)
        writer.close()

    async def fetch():
        async with await asyncio.start_server(broker, "127.0.0.1", 0) as server:
            connection = await conn.create_conn(*server.sockets[0].getsockname())
            try:
                return await connection.send(FETCH)
            finally:
                await connection.close()

    aiokafka_connection.install()
    ((topic, [partition]),) = asyncio.run(fetch()).topics
    assert topic == "t"
    return partition[-1]


@pytest.mark.parametrize(("size", "piece"), [(0, 1), (100, 1), (100, 7), (3 << 20, 1 << 30), (99_999, 4099)])
def test_an_answer_comes_whole_however_it_is_cut(size, piece):
    data = (bytes(range(251)) * (size // 251 + 1))[:size]
    assert fetched(data, piece=piece) == data


def test_a_large_fetch_is_not_copied():
    assert isinstance(fetched(bytes(1 << 20)), memoryview)


def test_an_answer_that_is_cut_short_fails_its_request():
    with pytest.raises(errors.KafkaConnectionError):
        fetched(bytes(1 << 20), cut_short=5)


def test_the_answer_to_another_request_is_refused():
    with pytest.raises(errors.CorrelationIdError):
        fetched(bytes(1 << 20), renumbered=1)


def test_memory_is_used_again_only_once_no_view_of_an_answer_is_left():
    kept = np.frombuffer(fetched(b"a" * (2 << 20)), np.uint8)[5:10]
    for _ in range(3):
        assert fetched(b"b" * (2 << 20))[:3] == b"bbb"
    assert kept.tobytes() == b"aaaaa"
