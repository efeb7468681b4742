"""Loading the state of a partition that this worker has been given."""

import asyncio
import logging
import time
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import cramjam
import msgspec

from streams.checkpoint.stored import Chain, Manifest
from streams.checkpoint.table import Place, Recovered, StateTable
from streams.config.settings import Rules
from streams.control import memory
from streams.control.command_log import SHRUNK_FOR
from streams.control.commands import Rescue
from streams.errors import UserError
from streams.history import backfill_tasks
from streams.migrate.version import FORMAT
from streams.pipeline.batch import Origin, Tally
from streams.pipeline.pipeline import Pipeline
from streams.pipeline.state import snapshot
from streams.runtime.context import Context
from streams.runtime.membership import Key, Membership
from streams.signals import Signal

log = logging.getLogger("shiftwatch")

_WAY_OUT = "`shiftwatch rescue --forget` drops it"
#: Seconds for reading a partition's state, while nothing fails.
_TO_READ = 120.0
#: A state takes up to about this many times the bytes of its pages.
_INFLATES = 20


class TakenOver(NamedTuple):
    """A partition's state, and where its new owner is to write."""

    pipeline: Pipeline
    progress: Manifest
    place: Place
    chain: Chain
    #: The keys that earlier owners left.
    inherited: list[bytes]
    #: The offset that the last owner committed, which may be past its state.
    reached: int


async def take_over(key: Key, context: Context, table: StateTable, membership: Membership) -> TakenOver:
    """The partition as its last manifest left it, and a new chain that outranks every earlier owner's."""
    name = "{}[{}]".format(*key)
    committed, note = await context.seam.committed(key)
    if (noted := Place.parse(note)) and not table.has(noted):  # the changelog may have grown since we began
        ask = partial(context.identities, [context.kafka.changelog])
        for changelog in (await context.keep_calling(ask, "the size of the changelog")).values():
            table.grow(changelog.partitions)
    place = table.place_of(*key, note)
    extent = await context.extent(*key)
    found = await context.keep_trying(partial(table.recover, *key, place), f"the state of {name}", _TO_READ)
    await context.keep_calling(context.commands.refresh, "the commands")
    if found.manifest and found.manifest.due and not context.commands.holds(found.manifest.due):
        await asyncio.sleep(SHRUNK_FOR)  # with an old copy of the log, every command would be applied again
        await context.keep_calling(context.commands.refresh, "the commands")

    if found.manifest and (rescue := _forgetting(key, found.manifest, context)):
        clears = await asyncio.to_thread(_last_clears, key, found, context.rules)
        await context.publish(clears or [])
        left_open = ": alarms that were open will get no clear" * (clears is None)
        log.warning(f"{name} drops its state, as asked{left_open}")
        offset = max(found.manifest.offset, rescue.offset_of(*key) or 0)
        progress = _up_to_date(
            msgspec.structs.replace(found.manifest, offset=offset, fence=0, backfills=msgspec.UNSET), context
        )
        table.discard(found.keys)
        pipeline = await asyncio.to_thread(context.fresh_pipeline, key[0])
        kept = noted == place
    elif found.manifest and found.pages:
        configs = [*(rules for _, rules in context.commands.configs), context.rules]
        try:
            pipeline = await asyncio.to_thread(
                snapshot.restore, found.pages, key[0], context.tally, found.manifest.format, configs
            )
        except (ValueError, KeyError, msgspec.DecodeError, cramjam.DecompressionError) as error:
            raise UserError(
                f"the state of {name} cannot be read ({error}), and is left untouched; {_WAY_OUT}"
            ) from None
        if found.manifest.format < FORMAT:
            _note_upgrade(name, found.manifest)
        # The last owner may have sent signals for anything in the log, unless it stopped cleanly.
        fence = found.manifest.fence
        if not found.manifest.closed:  # asked twice, since a broker that has just woken gives an old end
            fence = max(extent.end, (await context.extent(*key)).end)
        progress = msgspec.structs.replace(found.manifest, fence=fence)
        kept = noted == place
    else:
        start = committed if committed >= 0 else max(extent.first, context.commands.start_of(*key))
        if found.manifest or noted:
            context.losses["state_missing"] += 1
            log.error(
                f"the state of {name} is missing from {context.kafka.changelog}: its streams are "
                f"learned again from offset {start}, and alarms that were open will get no clear"
            )
        forwarded = found.manifest.forwarded if found.manifest else {}
        progress = _up_to_date(Manifest(offset=start, topic_id=extent.topic_id, forwarded=forwarded), context)
        pipeline = await asyncio.to_thread(context.fresh_pipeline, key[0])
        progress = msgspec.structs.replace(
            progress, backfills=backfill_tasks.at_first(pipeline.rules, time.time())
        )
        kept, place = False, Place(place.partition)

    # A commit now shows that nobody has taken over since, so that our epoch is not above a successor's.
    membership.marks[key] = (progress.offset, str(place) if kept else "")
    await membership.confirm()
    chain = Chain(found.epoch + 1, membership.generation)
    return TakenOver(pipeline, progress, place, chain, found.keys, committed)


def _last_clears(key: Key, found: Recovered, rules: Rules) -> list[Signal] | None:
    """Those of a state that is to be dropped. None if it is too large or too damaged to ask."""
    pages = list(found.pages or ())
    if not found.manifest or sum(map(len, pages)) * _INFLATES > memory.cap_of(rules.limits):
        return None
    with suppress(Exception):  # whatever it is, it may be why the state is being dropped
        pipeline = snapshot.restore(pages, key[0], Tally(), found.manifest.format)
        return pipeline.forget(Origin(*key)(found.manifest.offset))
    return None


def _up_to_date(manifest: Manifest, context: Context) -> Manifest:
    """That of a state which begins after all the commands so far."""
    latest, config = context.commands.latest, context.commands.in_force
    return msgspec.structs.replace(
        manifest, applied=latest, due=latest, edition=config.number if config else 0, fan_out=context.fan_out
    )


def _note_upgrade(name: str, manifest: Manifest) -> None:
    upgraded = f"the state of {name} is upgraded from format {manifest.format} to {FORMAT}"
    if manifest.closed:
        log.info(upgraded)
        return
    log.warning(
        f"{upgraded}, but its last worker did not stop cleanly. The log from offset {manifest.offset} is "
        "read again, and `auto` may give other signals for it than were sent: an alarm that was sent may "
        "get no clear, and a fault may alarm twice. Look over the incidents that are open"
    )


def _forgetting(key: Key, manifest: Manifest, context: Context) -> Rescue | None:
    """The last rescue that asks for this state to be dropped, so that it need never be loaded."""
    waiting = (command.action for command in reversed(context.commands.after(manifest.applied)))
    rescues = (each for each in waiting if isinstance(each, Rescue) and each.offset_of(*key) is not None)
    return next((rescue for rescue in rescues if rescue.forget), None)
