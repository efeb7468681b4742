"""Whether a monitor's streams are charted by their kind, and what its settings say of them."""

from collections.abc import Callable
from datetime import UTC
from functools import partial

from monitors.baseline.base import Baseline
from monitors.baseline.cycle import Cyclic
from monitors.baseline.kinds.recognition import Declared
from monitors.baseline.kinds.wrapper import ByKind
from monitors.baseline.plain import AsSent
from monitors.detector.settings import DetectorSettings
from monitors.errors import ChartError
from monitors.zones import zone

_PINNED = ("counter", "angle", "state")


def by_kind(
    learner: Callable[[int], Baseline], readings: int, settings: DetectorSettings, version: int, finds: bool
) -> Baseline:
    """`learner(readings)`, behind the transforms that the settings ask for, or that version 2 `finds`."""
    plain, kind, cycle = learner(readings), settings.kind, settings.baseline.cycle
    if isinstance(plain, AsSent) or plain.dims > 1:
        if kind in _PINNED:
            raise ChartError(f"kind = {kind!r} needs a chart of one value that has a baseline")
        return plain
    finds = finds and version > 1 and plain.learn > 0
    asked = kind in _PINNED or settings.range or (cycle and (version > 1 or settings.timezone))
    if kind == "count" or not (finds or asked):
        return plain
    declared = Declared(
        kind if finds or kind in _PINNED else "level",
        settings.range,
        zone(settings.timezone) if settings.timezone else UTC,
        cycle,
        searching=finds and kind != "level",
        driven=any(name != "*" for name in settings.drivers),
    )
    return ByKind(partial(_without_cycle, learner), readings, declared)


def _without_cycle(learner: Callable[[int], Baseline], readings: int) -> Baseline:
    baseline = learner(readings)
    return baseline.inner if isinstance(baseline, Cyclic) else baseline
