"""Looking after the topics while the worker runs: any of them may be deleted, or made again."""

import logging
import time
from collections.abc import Collection

from streams.checkpoint.table import StateTable
from streams.config.settings import topics_of
from streams.errors import UserError
from streams.incidents.service.store import IncidentStore
from streams.kafka import own_topics, topics
from streams.kafka.topics import Identity
from streams.runtime.context import Context

log = logging.getLogger("shiftwatch")

_CHECK_SETTINGS_EVERY = 600.0
_A_SOURCE = "a source topic"


class Upkeep:
    def __init__(self, context: Context, table: StateTable, store: IncidentStore) -> None:
        self._table = table
        self._context, self._store = context, store
        self._own: dict[str, Identity] = {}
        self._missing: set[str] = set()
        self._checked_at = -_CHECK_SETTINGS_EVERY

    def look(self, reading: Collection[str]) -> dict[str, Identity]:
        """Look up the topics that the worker is `reading`, and put its own right. This blocks."""
        context, kafka = self._context, self._context.kafka
        if context.embedded:
            return {}
        listed = {topic for source in context.rules.sources for topic in topics_of(source)}
        named = {topic for topic in listed if not topics.is_pattern(topic)}
        found = context.identities({*reading, *named, *context.sizes})
        # Only what was missing last time too: whoever deleted a topic may be about to make it again.
        missing = {*named, *context.sizes} - found.keys()
        gone, self._missing = missing & self._missing, missing
        if named == listed and named <= gone:
            context.health.lacks(_A_SOURCE, f"{', '.join(sorted(named))} does not exist; create it")
        else:
            context.health.forget(_A_SOURCE)
        for name in sorted(gone):
            log.error(f"the topic {name} has been deleted")
        if gone - named:
            try:
                own_topics.prepare(context.admin, kafka, context.rules)
            except UserError as error:
                log.error(str(error))
        self._follow({name: found[name] for name in context.sizes if name in found})
        return found

    def _follow(self, own: dict[str, Identity]) -> None:
        context, kafka = self._context, self._context.kafka
        remade = [
            name for name, now in own.items() if self._own.get(name, now).id not in ("", now.id) and now.id
        ]
        self._own |= own
        context.sizes |= {name: now.partitions for name, now in own.items() if now.partitions}
        for name in remade:
            self._store.start_again(name)
            log.error(f"{name} was deleted and made again, so what it held is lost")
        if kafka.changelog in remade:
            self._table.start_again(own[kafka.changelog].partitions)
        if kafka.control in remade:
            context.commands.start_again()
        if remade or time.monotonic() > self._checked_at + _CHECK_SETTINGS_EVERY:
            self._checked_at = -_CHECK_SETTINGS_EVERY
            own_topics.mend(context.admin, kafka, own)
            self._checked_at = time.monotonic()
