"""Which history a partition has yet to learn from. It follows from the commands alone."""

from collections.abc import Iterable

import msgspec
from msgspec import UNSET, UnsetType
from msgspec.structs import replace

from monitors.detector.durations import seconds
from streams.config.monitor import Monitor
from streams.config.settings import Rules
from streams.control.commands import Command, Configure, Relearn, Rescue


class BackfillTask(msgspec.Struct, frozen=True):
    """History that a monitor's matching streams have yet to learn from."""

    monitor: str
    streams: str
    #: Nanoseconds since 1970.
    since: int
    #: Globs of the streams that a later relearn has taken out.
    unless: tuple[str, ...] = ()
    #: If not, it is for `learn_from`, which gives no stream the history that a relearn put behind it.
    by_relearn: bool = False


Tasks = tuple[BackfillTask, ...]


def at_first(rules: Rules, time: float) -> Tasks | UnsetType:
    """That of a partition which begins with no state at `time`, in seconds."""
    return _configured(rules.monitors, time) or UNSET


def after(command: Command, pending: Tasks, rules: Rules) -> Tasks:
    """What is pending once `command` has been applied to a partition that had these `rules`."""
    match command.action:
        case Relearn(streams, monitor, since):
            names = [each.name for each in rules.monitors if monitor in (None, each.name)]
            pending = tuple(
                replace(each, unless=(*each.unless, streams)) if each.monitor in names else each
                for each in pending
            )
            if since is not UNSET:
                pending += tuple(BackfillTask(name, streams, since, by_relearn=True) for name in names)
        case Configure(new):
            kept = {monitor.name for monitor in new.monitors if monitor in rules.monitors}
            pending = tuple(each for each in pending if each.monitor in kept)
            more_topics = set(new.topics) - set(rules.topics)
            pending += _configured(
                (m for m in new.monitors if more_topics or m.name not in kept), command.time
            )
        case Rescue():  # the history may hold what caused the crashes
            pending = ()
    return pending


def _configured(monitors: Iterable[Monitor], time: float) -> Tasks:
    return tuple(
        BackfillTask(monitor.name, "*", int(max(time - seconds(monitor.learn_from), 0) * 1e9))
        for monitor in monitors
        if monitor.learn_from
    )
