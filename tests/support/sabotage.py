"""The command line with one fault built in: `python -m tests.support.sabotage FAULT run CONFIG`."""

import asyncio
import itertools
import os
import signal
import sys
import time
from collections import Counter

from aiokafka import AIOKafkaProducer
from aiokafka.consumer.group_coordinator import GroupCoordinator
from aiokafka.errors import KafkaError, KafkaTimeoutError
from confluent_kafka import Uuid
from confluent_kafka.admin import AdminClient
from faust.transport.drivers.aiokafka import Producer

from monitors.explain.explainer import Explainer
from streams.checkpoint.schedule import Schedule
from streams.checkpoint.writer import Checkpoints
from streams.cli.main import main
from streams.control import commands
from streams.history.backfill_job import BackfillJob
from streams.incidents.service import runner
from streams.incidents.service.barrier import OffsetBarrier
from streams.incidents.service.runner import IncidentRunner
from streams.kafka import clients
from streams.pipeline.pipeline import Pipeline
from streams.runtime.context import Context
from streams.runtime.sender import Sender

#: The steps of a checkpoint. `crash-after-signals` comes before the first.
STEPS = {
    "pages": "_write_pages",
    "manifest": "_write_manifest",
    "commit": "_commit",
    "delete": "_delete_dead",
}
_signalled = set()


def _die():
    os.kill(os.getpid(), signal.SIGKILL)


def crash_after(step):
    """Die at `step` of the first checkpoint that covers a signal."""
    publish, draft = Context.publish, Checkpoints.draft

    async def publish_and_note(self, signals, others=()):
        await publish(self, signals, others)
        _signalled.update((each.source["topic"], each.source["partition"]) for each in signals)
        if signals and step == "signals":
            _die()

    def draft_and_note(self):
        self.doomed = self._processor.key in _signalled
        return draft(self)

    Context.publish, Checkpoints.draft = publish_and_note, draft_and_note
    if step in STEPS:
        original = getattr(Checkpoints, STEPS[step])

        async def then_die(self, *arguments):
            result = await original(self, *arguments)
            if self.doomed:
                _die()
            return result

        setattr(Checkpoints, STEPS[step], then_die)


def crash_after_first_pages():
    write = Checkpoints._write_pages

    async def then_die(self, draft):
        await write(self, draft)
        _die()

    Checkpoints._write_pages = then_die


def checkpoint_only_when_it_must():
    """As a worker whose state is large does for a while."""
    Schedule.is_due = lambda *_: False


def slow_fits():
    """Take a second over each relation, so that a few take as long as a fleet's."""
    fit = Explainer._fit

    def slow(self, rows, *arguments):
        for _ in rows:
            time.sleep(1)
            self.fits += 1
        return fit(self, rows, *arguments)

    Explainer._fit = slow


def crash_after_learning_from_history():
    """Die with what the history taught in memory only."""
    hand_over = BackfillJob.hand_over
    BackfillJob.hand_over = lambda self, live: (hand_over(self, live), _die())


def crash_while_grouping(step):
    """Die once incidents have been `written` and before that is committed, or once a verdict is `told`."""
    write_incidents, write_command = IncidentRunner._write, commands.write

    async def then_die(self, incidents):
        await write_incidents(self, incidents)
        _die()

    def tell_and_die(kafka, command):
        write_command(kafka, command)
        if isinstance(command.action, commands.Judge):
            _die()

    if step == "written":
        IncidentRunner._write = then_die
    else:
        commands.write = tell_and_die


def keep_interrupting_grouping():
    """A partition is behind for good, and no runner outlasts its patience, as in a run of rebalances."""
    next_signals, turns = IncidentRunner.next_signals, Counter()

    async def cut_short(self):
        turns[self] += 1
        if turns[self] > 4:
            raise clients.failure("a rebalance")
        return await next_signals(self)

    runner.PATIENCE, OffsetBarrier.is_reached, IncidentRunner.next_signals = (
        8.0,
        lambda self: False,
        cut_short,
    )


def freeze_before_writing_incidents():
    """Stop, once, between the look at the lease and the write."""
    offer, frozen = Sender.offer, []

    async def frozen_first(self, messages):
        if messages and messages[0].topic.endswith("-incidents") and not frozen:
            frozen.append(asyncio.create_task(offer(self, messages)))  # which no revoke cancels
            os.kill(os.getpid(), signal.SIGSTOP)
            return await asyncio.shield(frozen[0])
        return await offer(self, messages)

    Sender.offer = frozen_first


def let_commits_overtake_incidents():
    """Break the order of grouping: commit the first signals, though their incidents never arrive."""
    offer, lost = Sender.offer, []

    async def losing_the_first(self, messages):
        if lost or not (messages and messages[0].topic.endswith("-incidents")):
            return await offer(self, messages)
        return lost.append(messages)

    Sender.offer = losing_the_first


def choke_on(stream):
    """Fail, as a bug would, at each reading of a stream."""
    feed = Pipeline.feed

    def fragile(self, batch, *arguments):
        assert stream.encode() not in [batch.readings.streams[i] for i in range(len(batch.readings))]
        return feed(self, batch, *arguments)

    Pipeline.feed = fragile


def give_topics_no_ids_while(path):
    """See the ids that brokers give before they are upgraded, for as long as a file exists."""
    describe = AdminClient.describe_topics

    def as_of_old(self, *arguments, **options):
        answers = describe(self, *arguments, **options)
        for answer in answers.values() if os.access(path, os.F_OK) else ():
            answer.result().topic_id = Uuid(0, 0)
        return answers

    AdminClient.describe_topics = as_of_old


def let_checkpoints_overtake_signals():
    """Break the commit order: go on, and checkpoint, while signals are still on their way."""
    publish, pending = Context.publish, set()

    async def late(self, signals, others):
        await asyncio.sleep(4)
        await publish(self, signals, others)

    async def without_waiting(self, signals, others=()):
        pending.add(asyncio.create_task(late(self, signals, others)))

    Context.publish = without_waiting


def refuse_signals_while(path):
    """Fail every send to the signal topic for as long as a file exists."""
    send = Producer.send

    async def failing(self, topic, *arguments):
        if topic.endswith("-signals") and os.access(path, os.F_OK):
            raise KafkaTimeoutError
        return await send(self, topic, *arguments)

    Producer.send = failing


def keep_the_producers_metadata():
    """Hear of new partitions last: the producer learns of them only if it asks."""
    create = AIOKafkaProducer.__init__
    AIOKafkaProducer.__init__ = lambda self, **given: create(self, **given | {"metadata_max_age_ms": 10**7})


def trouble_the_first_rejoin(how):
    """What may befall a worker as it joins its group for the second time."""
    join, joins = GroupCoordinator._do_rejoin_group, itertools.count()

    async def troubled(self, subscription):
        if next(joins) == 1:
            await asyncio.sleep(2)
            if how == "error":  # as aiokafka tells of an answer that it did not expect
                raise KafkaError("RebalanceInProgressError()")
            self._client._sync_task.cancel()
            await self._client.force_metadata_update()
        return await join(self, subscription)

    GroupCoordinator._do_rejoin_group = troubled


if __name__ == "__main__":
    fault, _, argument = sys.argv.pop(1).partition("=")
    globals()[fault](*filter(None, [argument]))
    main()
