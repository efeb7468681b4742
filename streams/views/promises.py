"""A monitor's promise in plain sentences."""

from monitors.detector.durations import seconds, spell
from streams.config.monitor import Monitor
from streams.pipeline.status.promise import Promise

_UNITS = (("year", 365 * 86400), ("day", 86400), ("hour", 3600), ("minute", 60), ("second", 1))


def in_plain_words(monitor: Monitor, promise: Promise) -> str:
    """How often it cries wolf, how soon it sees a change, and how it knows what is normal."""
    where = f"across {monitor.across:,} streams" if monitor.across > 1 else "on each stream"
    if monitor.false_alarm_every:
        said = [f"One false alarm is expected every {_period(monitor.false_alarm_every)} {where}."]
    elif monitor.arl:
        said = [f"One false alarm is expected every {monitor.arl:,.0f} readings {where}."]
    elif promise.arl0:
        said = [f"It has no budget, and gives a false alarm about every {_about(promise.arl0)} readings."]
    else:
        said = ["It has no budget, so no rate of false alarms is promised."]
    if promise.arl1:
        size = (
            "as large as the usual noise"
            if promise.shift == 1
            else f"of {promise.shift:g} times the usual noise"
        )
        took = f" ({spell(promise.arl1 * seconds(monitor.interval))})" if monitor.interval else ""
        said.append(f"A lasting shift {size} is caught in about {_about(promise.arl1)} readings{took}.")
    if promise.learn:
        said.append(f"What is normal for a stream is learned from its first {promise.learn:,} readings.")
    bounds = [
        f"{word} {at:g}" for word, at in (("below", monitor.low), ("above", monitor.high)) if at is not None
    ]
    if bounds:
        said.append(f"Any reading {' or '.join(bounds)} is an alarm at once.")
    return " ".join(said)


def _period(length: str) -> str:
    total = seconds(length)
    unit, size = next((each for each in _UNITS if total >= each[1] and total % each[1] == 0), _UNITS[-1])
    return unit if total == size else f"{total / size:,.10g} {unit}s"


def _about(number: float) -> str:
    return f"{max(float(f'{number:.2g}'), 1):,.0f}"
