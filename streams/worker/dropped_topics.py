"""Clearing the alarms of topics that the config has dropped, whose partitions no worker may hold again.

Each clear is made from the partition's last checkpoint, just as the partition would make it if it were read.
"""

import asyncio
from functools import partial

from streams.checkpoint.trial import last_checkpoint
from streams.control.commands import Configure
from streams.incidents.archive import Archive
from streams.pipeline.editing import put_by
from streams.runtime.context import Context
from streams.runtime.membership import Key
from streams.signals import Signal

#: Seconds between looks. A worker that still holds such a partition has sent its own clears by the first.
_LOOK_EVERY = 5.0


async def clear_dropped(context: Context, archive: Archive) -> None:
    """Send the clears that open incidents are waiting for. One worker does this, until a revoke."""
    clears: dict[Key, list[Signal]] = {}
    while True:
        await asyncio.sleep(_LOOK_EVERY)
        dropped = _dropped(context)
        waiting = {alarm for card in archive.cards() for alarm in card.open_alarms} if dropped else set()
        for key in dropped if waiting else ():
            if key not in clears:
                read = partial(_clears, context, key)
                clears[key] = await context.keep_calling(read, "the state of a dropped topic")
            await context.publish([clear for clear in clears[key] if clear.alarm in waiting])
            clears[key] = [clear for clear in clears[key] if clear.alarm not in waiting]


def _dropped(context: Context) -> list[Key]:
    configs = [each.action for each in context.commands.commands if isinstance(each.action, Configure)]
    sizes = {topic: size for config in configs for topic, size in config.sizes.items()}
    return [
        (topic, number)
        for topic, size in sizes.items()
        if topic != context.kafka.repartition and not configs[-1].rules.source_of(topic)
        for number in range(size)
    ]


def _clears(context: Context, key: Key) -> list[Signal]:
    if not (stored := last_checkpoint(context.kafka, key, context.sizes[context.kafka.changelog])):
        return []
    pipeline, offset = stored
    return put_by(pipeline, {"topic": key[0], "partition": key[1], "offset": offset})
