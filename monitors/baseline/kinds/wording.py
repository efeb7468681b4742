"""What is said of a stream's kind, in its notes and in its alarms."""

from monitors.arrays import Floats
from monitors.baseline.kinds import angle, codes, counter, levels, pattern, states
from monitors.baseline.kinds import cells as cell


def kind(model: Floats) -> str:
    return "angle" if int(model[cell.FOUND]) & cell.WRAPPED else cell.KINDS[int(model[cell.KIND])]


def notes(model: Floats, table: Floats, zone: str) -> list[str]:
    """Nothing for a plain level."""
    found, lines = int(model[cell.FOUND]), codes.notes(model)
    if model[cell.KIND] >= cell.STATE:
        lines.append(states.note(model, table))
    elif model[cell.KIND] == cell.COUNTER:
        lines.append(f"it is a counter, so its rate is charted (the gain {counter.per(model)})")
    elif kind(model) == "angle":
        lines.append(f"it is an angle, which wraps at {model[cell.PERIOD] or angle.DEGREES:.4g}")
    if model[cell.SHAPE] == cell.LEVELS:
        lines.append(levels.note(table))
    elif model[cell.SHAPE] == cell.PATTERN:
        lines.append(pattern.note(table, zone))
    elif found & cell.REPEATS:
        lines.append(
            'it repeats each day, but not exactly; baseline.cycle = "day" or "week" removes the pattern'
        )
    if ends := [f"{model[end]:g}" for end, bit in cell.RESTED.items() if found & bit]:
        lines.append(f"it rests at {' and '.join(ends)}, the end of its range, which is not being stuck")
    if found & cell.CAME_LATE:
        lines.append("readings that came after newer ones were left out")
    if found & cell.ENDED_EARLY:
        lines.append("it reports on change, so it was learned from fewer readings")
    return lines


def phrase(model: Floats, table: Floats, side: str, was: float, now: float) -> str | None:
    """See `Baseline.phrase`."""
    if model[cell.KIND] >= cell.STATE:
        return states.movement(model, table, side)
    if codes.looks_like_code(model[cell.PREVIOUS]) and model[cell.KIND] == cell.LEVEL:
        return f"reads {codes.spelled(model[cell.PREVIOUS])}, which looks like a no-value code, and {{}}"
    if model[cell.KIND] == cell.COUNTER:
        return f"{{}} in its rate, from {was:.4g} to {now:.4g} {counter.per(model)},"
    return None
