"""Requests, dead letters and commands at their limits, with no broker."""

import asyncio
import base64
import json
from types import SimpleNamespace

import cramjam
import pytest
from aiokafka.structs import TopicPartition

from streams.control.commands import Assembler, Stray
from streams.errors import UserError
from streams.runtime import dead_letters
from streams.runtime.aiokafka_seam import BoundedAccumulator
from streams.runtime.dead_letters import DeadLetters
from streams.runtime.sender import Outgoing


def test_no_produce_request_reaches_a_megabyte_and_every_batch_goes():
    async def requests():
        accumulator = BoundedAccumulator(SimpleNamespace(leader_for_partition=lambda _: 0), 256 << 10, 0, 20)
        for partition, size in enumerate([512 << 10] * 3 + [200_000] * 9):
            await accumulator.add_message(TopicPartition("t", partition), None, bytes(size), 1)
        while batches := accumulator.drain_by_nodes(set())[0]:
            yield [len(batch.get_data_buffer()) for batch in batches[0].values()]

    async def sizes():
        return [each async for each in requests()]

    found = asyncio.run(sizes())
    assert sum(map(len, found)) == 12
    assert 800_000 < max(map(sum, found)) < 1_000_000


def test_dead_letters_hold_up_charting_once_while_their_topic_is_away(monkeypatch):
    monkeypatch.setattr(dead_letters, "FAILOVER", 0.01)

    async def story():
        back, written = asyncio.Event(), []

        async def offer(letters):
            await back.wait()
            written.extend(letter.value for letter in letters)

        post = DeadLetters(SimpleNamespace(offer=offer))
        for value in (b"waits", b"dropped"):
            await post.post([Outgoing("t", None, value)])
        back.set()
        await asyncio.sleep(0.01)
        await post.post([Outgoing("t", None, b"after")])
        return written, post.dropped

    assert asyncio.run(story()) == ([b"waits", b"after"], 1)


def piece(text, **changes):
    data = base64.b64encode(cramjam.zstd.compress(text)).decode()
    return json.dumps({"format": 1, "id": "a", "number": 0, "of": 1, "data": data} | changes).encode()


@pytest.mark.parametrize(
    "record",
    [
        b"",
        b"[" * 100_000,
        b'{"id": "\xff"}',
        b'{"format": 99}',
        b'{"id": "a", "number": 0, "of": 1, "data": ""}',
        piece(b"{}"),
        piece(b"\xff"),
        piece(b"{}", number=7),
        piece(b"{}", of=0),
        piece(b"{}", data="é"),
        piece(b"{}", data="AAAA"),
    ],
    ids=range(11),
)
def test_a_record_that_shiftwatch_did_not_write_is_a_stray(record):
    with pytest.raises(Stray):
        Assembler().take(record, "it")


@pytest.mark.parametrize(
    "record", [piece(b"", format=99), piece(b'{"id":"a","time":0,"action":{"type":"new"}}')]
)
def test_a_command_of_a_later_release_is_not_skipped(record):
    with pytest.raises(UserError, match="upgrade"):
        Assembler().take(record, "it")
