"""What is settled for a monitor when it is first configured. It outlasts upgrades, and edits to others."""

from collections.abc import Callable
from typing import Literal, get_args

import msgspec
from msgspec.structs import replace

from streams.config.monitor import Monitor
from streams.config.settings import Rules
from streams.formats.columns import Wanted
from streams.formats.messages.layout import layout_of

#: Whether keyed messages are repartitioned too: never, unless their key is their asset, or always.
Gathers = Literal["never", "unless_keyed", "always"]
#: What a sample of the input shows: a message holds all that the monitor needs, or an asset has one key.
Spread = Literal["in_message", "one_key", "unknown"]


class Route(msgspec.Struct, frozen=True):
    """What places a monitor's readings on the repartition topic."""

    by: Literal["stream", "asset"] = "stream"
    #: Fields whose streams go where their vector does.
    components: tuple[str, ...] = ()
    gathers: Gathers = "never"
    #: A monitor's `peers`, if those and not its assets are what is kept together.
    peers: str | msgspec.UnsetType = msgspec.UNSET


class ResolvedMonitor(msgspec.Struct, frozen=True):
    route: Route = Route()


#: By monitor.
ResolvedMonitors = dict[str, ResolvedMonitor]


def resolve_after(
    rules: Rules,
    old_rules: Rules,
    old: ResolvedMonitors,
    seen: Callable[[Monitor], Spread] = lambda monitor: "unknown",
    *,
    scattered: bool = False,
) -> ResolvedMonitors:
    """What is settled for each monitor of `rules`, which replace `old_rules`, and for those that once were.

    A monitor keeps its route until it needs streams that this does not bring, or until their readings may be
    `scattered` over other partitions than their state. No state says which key its readings have, so a
    monitor that has any then gathers them all.
    """
    before, settled = {monitor.name: monitor for monitor in old_rules.monitors}, dict(old)
    for monitor in rules.monitors:
        was, resolved = before.get(monitor.name), old.get(monitor.name)
        if was and _needs(was, old_rules) == _needs(monitor, rules):
            settled[monitor.name] = resolved or ResolvedMonitor()
            continue
        alike = (
            was.fields == monitor.fields if was else resolved and resolved.route.components == monitor.fields
        )
        route = resolved.route if resolved and alike else Route(components=monitor.fields)
        if monitor.peers or route.peers:
            route = Route("asset", monitor.fields, "always", monitor.peers or msgspec.UNSET)
        elif monitor.joins and (layout := seen(monitor)) != "in_message":
            gathers = max(_gathers(monitor, rules, layout), route.gathers, key=get_args(Gathers).index)
            route = Route("asset", monitor.fields, gathers)
        if resolved and route.gathers != resolved.route.gathers:
            route = replace(route, gathers="always")
        settled[monitor.name] = ResolvedMonitor(route)
    for name in old if scattered else ():
        settled[name] = replace(settled[name], route=replace(settled[name].route, gathers="always"))
    for monitor in rules.monitors if _several_topics(rules) else ():
        # A stream's history may be in another topic than its live readings, and the two must meet.
        if monitor.learn_from and (monitor not in old_rules.monitors or rules.topics != old_rules.topics):
            route = settled[monitor.name].route
            by: Literal["stream", "asset"] = "asset" if monitor.joins else route.by
            settled[monitor.name] = ResolvedMonitor(replace(route, by=by, gathers="always"))
    return settled


def _needs(monitor: Monitor, rules: Rules) -> object:
    return monitor.joins and (
        monitor.fields,
        monitor.joined,
        monitor.joins_all,
        monitor.peers,
        _several_topics(rules),
    )


def _several_topics(rules: Rules) -> bool:
    return len(rules.topics) > 1 or any(mark in topic for topic in rules.topics for mark in "*?[")


def _gathers(monitor: Monitor, rules: Rules, layout: Spread) -> Gathers:
    if _several_topics(rules) or any("/" in name for name in monitor.joined):
        return "always"
    # The streams of a wide message are one asset, so a key that keeps each together keeps them all.
    layouts = [(source, layout_of(source, Wanted())) for source in rules.sources]
    wide = all(not (paths.value or paths.unlabelled or source.asset) for source, paths in layouts)
    return "never" if wide or layout == "one_key" else "unless_keyed"
