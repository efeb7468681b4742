"""Whether a monitor's streams are charted by their kind, and what its settings say of them."""

from collections.abc import Callable
from datetime import UTC, tzinfo

from monitors.baseline.base import Baseline
from monitors.baseline.kinds.recognition import Declared
from monitors.baseline.kinds.wrapper import ByKind
from monitors.baseline.plain import AsSent
from monitors.detector.settings import DetectorSettings
from monitors.errors import ChartError
from monitors.zones import zone

_PINNED = ("counter", "angle", "state")


def zone_of(settings: DetectorSettings) -> tzinfo:
    return zone(settings.timezone) if settings.timezone else UTC


def by_kind(
    learner: Callable[[int], Baseline], readings: int, settings: DetectorSettings, finds: bool
) -> Baseline:
    """`learner(readings)`, behind the transforms that the settings ask for, or that the monitor `finds`."""
    plain, kind, cycle = learner(readings), settings.kind, settings.baseline.cycle
    if isinstance(plain, AsSent) or plain.dims > 1:
        if kind in _PINNED:
            raise ChartError(f"kind = {kind!r} needs a chart of one value that has a baseline")
        return plain
    finds = finds and plain.learn > 0
    if kind == "count" or not (finds or kind in _PINNED or settings.range or cycle):
        return plain
    declared = Declared(
        kind if finds or kind in _PINNED else "level",
        settings.range,
        zone_of(settings),
        cycle,
        searching=finds and kind != "level",
        driven=any(name != "*" for name in settings.drivers),
        keeps_rests=plain.decider is not None,
    )
    return ByKind(learner, readings, declared)


def behind_cycle(learner: Callable[[int], Baseline], settings: DetectorSettings, readings: int) -> Baseline:
    """`learner(readings)`, behind the declared cycle alone."""
    declared = Declared("level", None, zone_of(settings), settings.baseline.cycle, searching=False)
    return ByKind(learner, readings, declared)
