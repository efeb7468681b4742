"""Format 1 to 2, which stores each monitor's version and route, and names the blocks of a row."""

from collections.abc import Iterator

import numpy as np

from streams.migrate.from_format_3 import filled
from streams.migrate.nesting import Conversion
from streams.migrate.steps import BlocksOf, Plain, Step

_HEADER = (
    *("count", "phase", "time", "arrived", "pace", "idle", "grade", "raised", "open"),
    *("calm", "fill", "group", "exposure", "alarms", "last", "floor", "debt"),
)
_LEDGER = {"alarm_id": 2, "side": 1, "began": 1, "estimate": 1, "signalled": 1, "paused_until": 1, "stale": 1}


def _resolved(rules: Plain) -> Plain:
    """Every monitor was of version 1, went by stream, and looked to no other stream."""
    monitors = rules.get("monitors", ())
    components = dict.fromkeys(name for monitor in monitors for name in monitor.get("fields", ()))
    route = {"by": "stream", "components": list(components), "gathers": "never"}
    return {monitor["name"]: {"version": 1, "route": route, "joins": False} for monitor in monitors}


def _body(monitor: Plain, today: dict[str, int]) -> dict[str, int]:
    """The blocks of a chart and its baseline. They are today's, but for those that format 4 changed."""
    conversion = Conversion(filled(monitor), 1)
    if conversion.is_auto:
        tracks = 6 + 2 * ("low" in monitor or "high" in monitor)
        today = today | {"tracks": tracks, "memory": 1, "evidence": 5 * tracks, "sample": 4}
    return today | {"transform": conversion.old_width - 3} if conversion.changes else today


def _named(streams: Plain, body: dict[str, int]) -> Plain:
    """Each stream that was learning had a whole line of scratch, and the lines were stored by columns."""
    blocks = dict.fromkeys(_HEADER, 1) | body | _LEDGER
    if streams["width"] > sum(blocks.values()):
        blocks["latest_readings"] = 17
    cells, learning = np.frombuffer(streams["scratch"], "<f8"), streams["learning"]
    width = len(cells) // max(learning, 1)
    return {key: streams[key] for key in ("monitor", "name_lengths", "names", "rows")} | {
        "type": "blocks",
        "blocks": blocks,
        "scratch": cells.reshape(width, learning).T.tobytes(),
        "scratch_lengths": np.full(learning, width, "<i8").tobytes(),
    }


def _sections(sections: Iterator[Plain], blocks_of: BlocksOf) -> Iterator[Plain]:
    monitors: dict[str, Plain] = {}
    for section in sections:
        if section["type"] == "settings":
            monitors = {monitor["name"]: monitor for monitor in section["rules"].get("monitors", ())}
            yield section | {"pins": _resolved(section["rules"])}
        elif section["type"] == "streams":
            yield _named(section, _body(monitors[section["monitor"]], blocks_of(section["monitor"])))
        else:
            yield section


def _action(action: Plain) -> Plain:
    return action | {"pins": _resolved(action["rules"])} if action["type"] == "configure" else action


def _forwarded(record: Plain, routes: list[Plain]) -> list[Plain]:
    """A record that names no route was for every monitor that goes by stream."""
    if record.get("route"):
        return [record]
    return [record | {"route": route} for route in routes if route["by"] == "stream"]


STEP = Step(_sections, _action, _forwarded)
