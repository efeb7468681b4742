"""What is said of a stream's kind, as findings and in its alarms."""

import math
from collections.abc import Iterator

from monitors.arrays import Floats
from monitors.baseline.kinds import angle, codes, counter, levels, pattern, states
from monitors.baseline.kinds import cells as cell
from monitors.findings import Finding, note


def kind(model: Floats) -> str:
    return "angle" if int(model[cell.FOUND]) & cell.WRAPPED else cell.KINDS[int(model[cell.KIND])]


def findings(model: Floats, table: Floats, zone: str) -> Iterator[Finding]:
    """Nothing for a plain level."""
    found = int(model[cell.FOUND])
    if not math.isnan(suspect := model[cell.SUSPECT]):
        yield note("no_value_code" if suspect == model[cell.CODE] else "possible_code", value=suspect)
    if model[cell.KIND] >= cell.STATE:
        yield states.finding(model, table)
    elif model[cell.KIND] == cell.COUNTER:
        yield note("counter", seconds=model[cell.PERIOD] / cell.SECOND)
    elif kind(model) == "angle":
        yield note("angle", period=model[cell.PERIOD] or angle.DEGREES)
    if model[cell.SHAPE] == cell.LEVELS:
        yield note("levels", levels=table[levels.CENTRES : levels.CENTRES + int(table[levels.COUNT])])
    elif model[cell.SHAPE] == cell.PATTERN:
        yield from pattern.findings(table, zone)
    elif found & cell.REPEATS:
        yield note("rough_cycle")
    if ends := [float(model[end]) for end, bit in cell.RESTED.items() if found & bit]:
        yield note("rests", values=ends)
    if found & cell.CAME_LATE:
        yield note("came_late")
    if found & cell.ENDED_EARLY:
        yield note("on_change")


def phrase(model: Floats, table: Floats, side: str, was: float, now: float) -> str | None:
    """See `Baseline.phrase`."""
    if model[cell.KIND] >= cell.STATE:
        return states.movement(model, table, side)
    if codes.looks_like_code(model[cell.PREVIOUS]) and model[cell.KIND] == cell.LEVEL:
        return f"reads {codes.spelled(model[cell.PREVIOUS])}, which looks like a no-value code, and {{}}"
    if model[cell.KIND] == cell.COUNTER:
        return f"{{}} in its rate, from {was:.4g} to {now:.4g} {counter.per(model)},"
    return None
