"""One `[[monitor]]` table."""

import re
from typing import Literal

from msgspec import field

from monitors.detector.durations import seconds
from monitors.detector.settings import DetectorSettings
from monitors.detector.table import Table

#: Labels that the metrics and alerts, or Prometheus itself, already use.
_TAKEN_LABELS = {"monitor", "stream", "side", "severity", "state", "job", "instance", "alertname", "chart"}


class Gate(Table, frozen=True):
    """Chart a reading only if another field of its message says that the machine is running."""

    field: str
    equals: bool | float | str | tuple[bool | float | str, ...] | None = None
    above: float | None = None
    below: float | None = None

    def __post_init__(self) -> None:
        if self.equals is None and self.above is None and self.below is None:
            raise ValueError("say what the field must be, with equals, above or below")


class Monitor(DetectorSettings, frozen=True):
    """A detector, the streams that it applies to, and how its signals are labelled."""

    streams: str | tuple[str, ...] = "*"
    when: Gate | None = None

    stale_after: str | None = None
    severity: Literal["critical", "warning", "info"] = "warning"
    labels: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.stale_after not in (None, "never"):
            seconds(self.stale_after)
        for label in self.labels:
            if label in _TAKEN_LABELS or not re.fullmatch(r"[a-zA-Z][a-zA-Z0-9_]*", label):
                taken = ", ".join(sorted(_TAKEN_LABELS))
                raise ValueError(f"label {label!r} must be letters, digits and _, and none of {taken}")

    @property
    def context(self) -> tuple[str, ...]:
        """The other fields of a message that this monitor reads."""
        names = (self.when and self.when.field, self.baseline_per, self.subgroup_by)
        return tuple(name for name in names if isinstance(name, str))
