"""Logging the verdicts on incidents as commands for the detectors, each once."""

import time
from collections.abc import Iterable

from streams.control import commands
from streams.control.commands import Command, Judge
from streams.incidents.archive import Archive
from streams.incidents.judgements import LoggedJudgements
from streams.pipeline.verdicts import Judgement
from streams.runtime.context import Context
from streams.signals import identify

#: Each command makes every partition write a checkpoint. So alarms that join an incident after its verdict
#: wait for this share of the time since then, and for an hour at most.
_WAIT, _LONGEST_WAIT = 0.1, 3600.0
_AT_ONCE = 5000


class VerdictPublisher:
    """What has been told is read from the control topic, so nothing needs to be remembered across a crash."""

    def __init__(self, context: Context, archive: Archive) -> None:
        self._context, self._archive = context, archive
        self._told, self._last = LoggedJudgements(), ""
        #: When to look at each incident that may have news, on the monotonic clock.
        self._due: dict[str, float] = {}
        self._told_at: dict[str, tuple[float, float]] = {}

    def consider(self, incidents: Iterable[str]) -> None:
        self._due |= dict.fromkeys(incidents, 0.0)

    def tell(self) -> None:
        """This blocks."""
        now = time.monotonic()
        if not (due := [name for name, at in self._due.items() if at <= now]):
            return
        self._catch_up()
        news: list[Judgement] = []
        for name in due:
            card = self._archive.card(name)
            incident = card and (card.verdict or self._told.verdict_on(name)) and self._archive.exactly(name)
            own = self._told.news(incident) if incident else []
            first, latest = self._told_at.get(name, (now, now))
            if not own:
                del self._due[name]
            elif own[0].verdict != self._told.verdict_on(name):
                self._told_at[name] = now, now
                news += own
            elif (at := latest + min(_WAIT * (latest - first) + 1, _LONGEST_WAIT)) > now:
                self._due[name], self._told_at[name] = at, (first, latest)
            else:
                self._told_at[name] = first, now
                news += own
            if len(news) > _AT_ONCE:
                break
        if news:
            # Two workers that both go on from the same command give theirs the same id, and one counts.
            command = Command(identify("judge", self._last)[:16], time.time(), Judge(tuple(news)))
            commands.write(self._context.kafka, command)

    def _catch_up(self) -> None:
        log = self._context.commands
        log.refresh()
        for command in log.after(self._last):
            if isinstance(command.action, Judge):
                self._last = command.id
                for judgement in command.action.judgements:
                    self._told.note(judgement)
