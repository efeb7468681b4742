"""Loading the state of a partition that this worker has been given."""

import asyncio
import logging
from functools import partial

import cramjam
import msgspec

from streams.errors import UserError
from streams.pipeline import snapshot
from streams.worker.checkpoint import Checkpoints
from streams.worker.context import Context, patiently
from streams.worker.membership import Key, Membership
from streams.worker.processor import Processor
from streams.worker.stored import Chain, Manifest
from streams.worker.table import Place

log = logging.getLogger("shiftwatch")


async def take_over(key: Key, context: Context, membership: Membership) -> tuple[Processor, Checkpoints]:
    """The partition as its last manifest left it, and a new chain that outranks every earlier owner's."""
    name = "{}[{}]".format(*key)
    committed, note = await context.seam.committed(key)
    place = context.table.place_of(*key, note)
    found = await patiently(partial(context.table.recover, *key, place), f"read the state of {name}")
    await patiently(context.commands.refresh, "read the control topic")
    extent = await patiently(partial(context.extent, *key), f"find the end of {name}")

    if found.manifest and found.pages:
        try:
            pipeline = await asyncio.to_thread(snapshot.restore, found.pages, key[0], context.tally)
        except (ValueError, KeyError, msgspec.DecodeError, cramjam.DecompressionError) as error:
            raise UserError(f"the state of {name} cannot be read ({error}), and is left untouched") from None
        # The last owner may have sent signals for anything in the log, unless it stopped cleanly.
        fence = found.manifest.fence if found.manifest.closed else extent.end
        progress = msgspec.structs.replace(found.manifest, fence=fence)
        kept = Place.parse(note) == place
    else:
        start = committed if committed >= 0 else max(extent.first, context.commands.start_of(*key))
        if found.manifest or Place.parse(note):
            context.losses["state_missing"] += 1
            log.error(
                f"the state of {name} is missing from {context.kafka.changelog}: its streams are "
                f"learned again from offset {start}, and alarms that were open will get no clear"
            )
        forwarded = found.manifest.forwarded if found.manifest else {}
        latest = context.commands.latest
        progress = Manifest(
            offset=start, topic_id=extent.topic_id, applied=latest, due=latest, forwarded=forwarded
        )
        pipeline = await asyncio.to_thread(context.fresh_pipeline, key[0])
        kept, place = False, Place(place.partition)

    # A commit now shows that nobody has taken over since, so that our epoch is not above a successor's.
    membership.marks[key] = (progress.offset, str(place) if kept else "")
    await membership.confirm()
    own_source = context.rules.source_of(key[0])
    processor = Processor(key, pipeline, progress, context.kafka, context.fan_out, own_source)
    chain = Chain(found.epoch + 1, membership.generation)
    return processor, Checkpoints(processor, context.table, place, chain, found.keys)
