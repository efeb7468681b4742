"""One `[[monitor]]` table."""

import math
import re
from typing import Annotated, Any, Literal

from msgspec import Meta, field

from streams.config.durations import seconds
from streams.config.recipe import BaselineSettings
from streams.config.table import Table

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


class Monitor(Table, frozen=True):
    """A chart, a budget, and the streams that they apply to."""

    name: Annotated[str, Meta(min_length=1, max_length=100)]
    streams: str | tuple[str, ...] = "*"
    chart: str = "auto"
    #: Parameters of the chart that the design must keep.
    params: dict[str, Any] = field(default_factory=dict)
    fields: tuple[str, ...] = ()

    false_alarm_every: str | None = None
    arl: Annotated[float, Meta(gt=1, le=1e15)] | None = None
    across: Annotated[int, Meta(ge=1)] = 1
    interval: str | None = None
    shift: Annotated[float, Meta(gt=0, le=100)] = 1.0
    #: The ratio of standard deviations to catch.
    scale: Annotated[float, Meta(gt=0, le=100)] | None = None
    baseline: BaselineSettings = field(default_factory=BaselineSettings)

    after_alarm: Literal["hold", "restart"] = "hold"
    min_change: Annotated[float, Meta(ge=0, le=1e100)] = 0.0
    low: float | None = None
    high: float | None = None
    when: Gate | None = None
    baseline_per: str | None = None
    subgroup_by: str | None = None

    stale_after: str | None = None
    severity: Literal["critical", "warning", "info"] = "warning"
    labels: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        stale_after = None if self.stale_after == "never" else self.stale_after
        for length in (self.false_alarm_every, self.interval, stale_after):
            if length is not None:
                seconds(length)
        if self.false_alarm_every and self.arl:
            raise ValueError("give the budget as false_alarm_every or as arl, not both")
        bounds = [bound for bound in (self.low, self.high) if bound is not None]
        if not all(map(math.isfinite, bounds)) or sorted(set(bounds)) != bounds:
            raise ValueError(f"low ({self.low}) and high ({self.high}) must be finite, with low below high")
        if bounds and self.fields:
            raise ValueError("low and high apply to one value, so not to a monitor with fields")
        if len(set(self.fields)) < len(self.fields):
            raise ValueError(f"fields {list(self.fields)} repeat a name")
        for label in self.labels:
            if label in _TAKEN_LABELS or not re.fullmatch(r"[a-zA-Z][a-zA-Z0-9_]*", label):
                taken = ", ".join(sorted(_TAKEN_LABELS))
                raise ValueError(f"label {label!r} must be letters, digits and _, and none of {taken}")

    @property
    def context(self) -> tuple[str, ...]:
        """The other fields of a message that this monitor reads."""
        names = (self.when and self.when.field, self.baseline_per, self.subgroup_by)
        return tuple(name for name in names if isinstance(name, str))
