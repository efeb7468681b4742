"""Format 3 to 4, which has one `auto`, no versions of a monitor, and every default in a stored config."""

from collections.abc import Iterator

import numpy as np

from streams.migrate import journals, layouts
from streams.migrate.auto_models import NO_ALARM, Streams
from streams.migrate.layouts import Floats
from streams.migrate.nesting import Conversion
from streams.migrate.steps import BlocksOf, Plain, Step

#: The defaults of formats 1 to 3, but for those that are None.
_SOURCE = {"format": "json", "timezone": "UTC", "snapshots": False, "repartition": False}
_SOURCE |= {"drop_duplicates": False, "good": []}
_LIMITS = {"streams_per_partition": 250_000, "name_bytes": 256, "expire_after": "30d"}
_MONITOR = {"chart": "auto", "streams": "*", "kind": "auto", "across": 1, "shift": 1.0, "min_change": 0.0}
_MONITOR |= {"after_alarm": "hold", "severity": "warning", "explained_by": [], "no_value": []}

_CHARTING = 2
#: The side of each track of the two versions of `auto`. The last six are the exact CUSUMs.
_SIDES = {1: [0, 1, 0, 1, 2, 3], 2: [0, 1, 0, 1, 0, 1, 2, 3]}
_MODEL = ("mean", "sd", "flags", "transform")


def filled(monitor: Plain) -> Plain:
    return _MONITOR | monitor | {"baseline": {"confidence": True} | monitor.get("baseline", {})}


def _without(table: Plain, *keys: str) -> Plain:
    return {key: value for key, value in table.items() if key not in keys}


def _configured(holder: Plain) -> Plain:
    """A snapshot's settings or a command. A monitor that looked to no other stream now may."""
    rules = holder["rules"]
    rules = rules | {
        "sources": [_SOURCE | source for source in rules.get("sources", ())],
        "monitors": [_without(filled(monitor), "version") for monitor in rules.get("monitors", ())],
        "limits": _LIMITS | rules.get("limits", {}),
    }
    pins = {name: _without(pin, "version", "joins") for name, pin in holder["pins"].items()}
    return holder | {"rules": rules, "pins": pins}


def _plans(plans: dict[int, tuple[Plain, float]]) -> dict[int, tuple[Plain, float]]:
    return {
        grade: (_without(params, "h_learned") | {"arl": arl}, arl) for grade, (params, arl) in plans.items()
    }


def _chart_of_auto(row: dict[str, Floats], version: int) -> tuple[Floats, Floats]:
    """Lay out the chart's blocks anew. Gives the side of each open alarm, and the CUSUMs of that side."""
    sides, count = np.array(_SIDES[version]), len(row["open"])
    guards = row["tracks"].shape[1] - len(sides)
    track = row["open"][:, 0].astype(np.int64) - 1 - guards
    side = np.where(track >= 0, sides[track.clip(0)], NO_ALARM)
    cusums = row["tracks"][:, -6:] * (sides[-6:] == side[:, None])
    row["open"] = np.where(track >= 0, 1 + guards + side, row["open"][:, 0])[:, None]
    row["tracks"] = np.hstack([row["tracks"][:, :guards], side[:, None] == np.arange(4)])
    row["evidence"] = row["evidence"].reshape(count, -1, 5)[:, :guards, :4].reshape(count, 4 * guards)
    row["memory"], row["sample"] = (np.zeros((count, n)) for n in (layouts.AUTO_MEMORY, layouts.AUTO_SAMPLE))
    # Only what people's verdicts have added to the limits stays.
    row["floor"], row["debt"] = np.ones((count, 1)), np.zeros((count, 1))
    row["raised"] = 1 + 0.5 * row.get("penalty", row["debt"])
    return side, cusums


def _streams(section: Plain, conversion: Conversion) -> Plain:
    widths = section["blocks"]
    lines = np.frombuffer(section["rows"], "<f8").reshape(sum(widths.values()), -1).T
    row = dict(zip(widths, np.split(lines, np.cumsum(list(widths.values()))[:-1], axis=1), strict=True))
    phase, fill, time, pace, raised = (
        row[name][:, 0] for name in ("phase", "fill", "time", "pace", "raised")
    )
    side, cusums = _chart_of_auto(row, conversion.version) if conversion.is_auto else (phase, phase)

    charting = phase == _CHARTING
    known = Streams(*(column[charting] for column in (side, cusums, raised, time, pace)))
    fitted = conversion.models(np.hstack([row[name] for name in _MODEL])[charting], known)
    models = np.zeros((len(lines), fitted.shape[1]))
    models[charting] = fitted
    row.update(zip(_MODEL, np.split(models, [1, 2, 3], axis=1), strict=True))

    ends = np.cumsum(np.frombuffer(section["scratch_lengths"], "<i8"))
    scratches = np.split(np.frombuffer(section["scratch"], "<f8"), ends)
    kept = [
        conversion.gathered(scratch, int(fill[line]), time[line], pace[line])
        for line, scratch in zip(np.flatnonzero(~charting), scratches[:-1], strict=True)
    ]
    return section | {
        "blocks": {name: block.shape[1] for name, block in row.items()},
        "rows": np.hstack(list(row.values())).astype("<f8").tobytes(order="F"),
        "scratch": b"".join(each.astype("<f8").tobytes() for each in kept),
        "scratch_lengths": np.array([len(each) for each in kept], "<i8").tobytes(),
    }


def _sections(sections: Iterator[Plain], blocks_of: BlocksOf) -> Iterator[Plain]:
    conversions: dict[str, Conversion] = {}
    chained: dict[str, list[Plain]] = {}
    for section in sections:
        if section["type"] == "settings":
            for monitor in section["rules"].get("monitors", ()):
                version = section["pins"][monitor["name"]]["version"]
                conversions[monitor["name"]] = Conversion(filled(monitor), version)
            plans = {n: _plans(own) if conversions[n].is_auto else own for n, own in section["plans"].items()}
            yield _configured(section) | {"plans": plans}
        elif section["type"] == "blocks" and conversions[section["monitor"]].changes:
            yield _streams(section, conversions[section["monitor"]])
        elif section["type"] == "scores":  # a lesson was a copy of peaks, which no model has now
            yield section | {"lessons": {}}
        elif section["type"] == "relations" and section["table"] in ("channels", "journal"):
            chained.setdefault(section["monitor"], []).append(section)
        else:
            yield section
    for held in chained.values():
        yield from journals.in_blocks(held)


def _forwarded(record: Plain, routes: list[Plain]) -> list[Plain]:
    """It had a name and fields for each reading, and whole columns: position, arrival, time and value."""
    positions, arrivals, times, bits = np.frombuffer(record.get("columns", b""), "<i8").reshape(4, -1)
    wholes = (np.arange(len(bits)), positions >> 20, positions & 0xFFFFF, arrivals, times)
    columns = [[int(each[0]), 8, np.diff(each).astype("<i8").tobytes()] for each in wholes if len(each)]
    context = {name: [values, columns[0]] for name, values in record.get("context", {}).items() if values}
    return [record | {"values": bits.tobytes(), "columns": columns, "context": context}]


STEP = Step(
    _sections, lambda action: _configured(action) if action["type"] == "configure" else action, _forwarded
)
