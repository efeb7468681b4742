"""A worker's life as a process: run until told to stop or unable to go on, and stop in bounded time."""

import asyncio
import logging
import os
import signal
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

from streams.config.settings import Config, Rules
from streams.control import memory
from streams.control.command_log import CommandLog
from streams.errors import UserError
from streams.formats.messages import decoder
from streams.kafka import clients, own_topics
from streams.pipeline.batch import Tally
from streams.pipeline.pipeline import Pipeline
from streams.signals import Signal
from streams.web import server
from streams.worker.rollout import Offer, vetted
from streams.worker.worker import Worker

log = logging.getLogger("shiftwatch")

#: Seconds after SIGTERM for the last checkpoints, and then for leaving the group. Both are optional.
_TO_CHECKPOINT, _TO_LEAVE = 6.0, 2.0
#: A worker that has failed its health check for this many seconds exits, for a supervisor to replace it.
_GIVE_UP = 240.0


def run(
    config: Config,
    rules: Rules,
    *,
    edited_at: float = 0.0,
    confirmed: str | None = None,
    on_signals: Callable[[Sequence[Signal]], None] = lambda signals: None,
    stop_after: float | None = None,
) -> None:
    """Be a worker, and then end the process. `edited_at` and `confirmed` are as an `Offer` has them."""
    signal.signal(signal.SIGTERM, lambda *_: os._exit(0))  # nothing is held yet
    Pipeline(
        rules, "", Tally()
    )  # designs every monitor, so that a bad one is refused before Kafka is touched
    for source in rules.sources:
        decoder(source, rules.wanted)
    listener = server.listen(config.web)
    kafka, admin, offer = config.kafka, clients.Admin(config.kafka), Offer(edited_at, confirmed)
    sizes = clients.persist(lambda: own_topics.prepare(admin, config.kafka, rules), "prepare the topics")
    commands = CommandLog(kafka)
    offer = clients.persist(
        partial(vetted, admin, kafka, commands, rules, offer), "compare this config with the one in force"
    )

    async def main() -> None:
        # Calls that wait on a dead broker must not use up the threads that processing and scrapes need.
        asyncio.get_running_loop().set_default_executor(ThreadPoolExecutor(32))
        url = server.url_of(config.web, listener)
        worker = Worker(
            config,
            rules,
            offer=offer,
            commands=commands,
            admin=admin,
            sizes=sizes,
            client_id=f"shiftwatch {url}",
            on_signals=on_signals,
        )
        await server.start(worker, listener)
        log.info(f"worker of {config.kafka.app_id!r} with config {rules.fingerprint}, at {url}")
        log.info(f"new streams are taken up to {memory.cap_of(rules.limits) / 1e6:,.0f} MB of state")
        status = 1
        try:
            status = await _live(worker, stop_after)
            sys.stdout.flush()
        except BaseException:
            log.exception("the worker could not stop in order")
        finally:
            # Threads may be waiting on a broker that is gone, and an ordinary exit would wait for them.
            os._exit(status)

    asyncio.run(main())


async def _live(worker: Worker, stop_after: float | None) -> int:
    loop, stop = asyncio.get_running_loop(), asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        loop.add_signal_handler(number, stop.set)
    if stop_after:
        loop.call_later(stop_after, stop.set)
    following = asyncio.create_task(worker.grouping.follow())
    tracing = asyncio.create_task(worker.tracing.keep())
    watchdog = asyncio.create_task(_watch(worker))
    waits: list[asyncio.Future[Any]] = [asyncio.create_task(stop.wait()), watchdog, worker.failure]
    done, _ = await asyncio.wait(waits, return_when=asyncio.FIRST_COMPLETED)
    error = next(filter(None, (each.exception() for each in done)), None)
    if isinstance(error, UserError):
        print(f"shiftwatch: {error}", file=sys.stderr)
    elif error:
        log.critical(f"the worker cannot go on: {error}", exc_info=error)
    watchdog.cancel()
    following.cancel()
    tracing.cancel()
    await worker.stop(0 if error else _TO_CHECKPOINT)
    await asyncio.wait([asyncio.create_task(worker.seam.leave())], timeout=_TO_LEAVE)
    return 2 if isinstance(error, UserError) else 1 if error else 0


async def _watch(worker: Worker) -> None:
    starting = asyncio.create_task(worker.seam.app.start())
    told = False
    while True:
        await asyncio.sleep(0.5)
        if error := worker.seam.crash or (starting.done() and starting.exception()):
            raise RuntimeError(f"Faust stopped on {error!r}") from error
        if problems := worker.health.problems(_GIVE_UP):
            raise TimeoutError(f"it {problems[0]}")
        if (problems := worker.health.problems()) and not told:
            log.error(f"the worker is not making progress: it {problems[0]}")
        told = bool(problems)
