"""A worker that is out of its group joins it again, or exits and says why."""

import asyncio
from contextlib import suppress

import pytest

from streams.worker.worker import end_all
from tests.support.kafka import wait_for
from tests.support.workers import readings, sabotaged


def test_a_task_that_swallows_its_cancellation_is_ended_too():
    """As `asyncio.wait_for` does in Python 3.11, if what it waits for has just ended."""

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


@pytest.mark.slow
def test_an_unexpected_answer_to_a_join_is_followed_by_another_join(plant, broker):
    app = plant(partitions=2)
    troubled = app.start(command=sabotaged("trouble_the_first_rejoin=error"))
    other = app.start()
    wait_for(lambda: not troubled.alive or "will join it again" in troubled.log, "the error")
    other.stop()
    broker.produce(app.topic, readings("s", [4.0] * 30))
    app.drain(app.topic, timeout=60)
    assert (troubled.alive, app.story()) == (True, [("s", "mean_up")])


@pytest.mark.slow
def test_a_worker_whose_client_has_stopped_exits_at_once_and_names_the_part(plant):
    app = plant(partitions=2)
    troubled = app.start(command=sabotaged("trouble_the_first_rejoin=stop"))
    app.start(wait=False)
    assert troubled.process.wait(100) == 1
    assert "task for metadata ended on a cancellation" in troubled.log
