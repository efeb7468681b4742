"""A revoke must end all work, or the worker never joins its group again."""

import asyncio
from contextlib import suppress

from streams.worker.worker import end_all


def test_a_task_that_swallows_its_cancellation_is_ended_too():
    async def stubborn():
        with suppress(asyncio.CancelledError):
            await asyncio.sleep(60)
        await asyncio.sleep(60)

    async def revoke():
        task = asyncio.create_task(stubborn())
        await asyncio.sleep(0)
        await end_all({task})
        return task

    assert asyncio.run(revoke()).cancelled()
