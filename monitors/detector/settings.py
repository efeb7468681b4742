"""The keys of a monitor that decide its statistics."""

import math
from typing import Annotated, Any, Literal

from msgspec import Meta, field

from monitors.detector.baseline_settings import BaselineSettings
from monitors.detector.durations import seconds
from monitors.detector.table import Table
from monitors.explain.records import MOST_TERMS
from monitors.zones import zone

#: The keys that the limits depend on.
_DESIGN = (
    *("chart", "params", "fields", "false_alarm_every", "arl", "across"),
    *("interval", "must_catch", "shift", "scale", "baseline", "out_of"),
)
_FEWEST_FOR_DRIVERS = 50


class DetectorSettings(Table, frozen=True):
    """A chart, a budget and a baseline."""

    name: Annotated[str, Meta(min_length=1, max_length=100)]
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
    #: In the sensor's units: under `auto`, a lasting move this large alarms whatever the budget.
    must_catch: Annotated[float, Meta(gt=0, le=1e100)] | None = None
    baseline: BaselineSettings = field(default_factory=BaselineSettings)

    after_alarm: Literal["hold", "restart"] = "hold"
    min_change: Annotated[float, Meta(ge=0, le=1e100)] = 0.0
    low: float | None = None
    high: float | None = None
    baseline_per: str | None = None
    subgroup_by: str | None = None
    #: The field or stream that holds each count's lot size or exposure.
    out_of: str | None = None
    #: Streams of the same asset, or whole names; "*" is all of the asset's others.
    explained_by: str | tuple[str, ...] = ()
    #: Which assets are alike: "*" for all, or those for which this template gives the same.
    peers: str | None = None

    kind: Literal["auto", "level", "counter", "angle", "state", "count"] = "auto"
    #: Codes that count as missing.
    no_value: float | tuple[float, ...] = ()
    #: What the sensor can read.
    range: tuple[float, float] | None = None
    #: Whose clocks a daily or weekly pattern goes by; UTC if left out.
    timezone: str | None = None

    def __post_init__(self) -> None:
        for length in (self.false_alarm_every, self.interval):
            if length is not None:
                seconds(length)
        if self.false_alarm_every and self.arl:
            raise ValueError("give the budget as false_alarm_every or as arl, not both")
        bounds = [bound for bound in (self.low, self.high) if bound is not None]
        if not all(map(math.isfinite, bounds)) or sorted(set(bounds)) != bounds:
            raise ValueError(f"low ({self.low}) and high ({self.high}) must be finite, with low below high")
        if bounds and self.fields:
            raise ValueError("low and high apply to one value, so not to a monitor with fields")
        if self.range and not -1e100 <= self.range[0] < self.range[1] <= 1e100:
            raise ValueError(f"range must be two finite numbers, the lower first, not {list(self.range)}")
        if not all(map(math.isfinite, self.codes)):
            raise ValueError(f"no_value must be finite numbers, not {list(self.codes)}")
        if self.timezone is not None:
            zone(self.timezone)
        if len(set(self.fields)) < len(self.fields):
            raise ValueError(f"fields {list(self.fields)} repeat a name")
        if self.must_catch and (self.chart != "auto" or self.counts):
            raise ValueError("must_catch is for auto on measurements; a named chart is tuned by shift")
        if self.explained:
            self._check_drivers()

    def _check_drivers(self) -> None:
        named = [name for name in self.drivers if name != "*"]
        key, others = (
            "explained_by" if self.drivers else "peers",
            {"fields": self.fields, "out_of": self.out_of},
        )
        if clash := next((other for other, value in others.items() if value), None):
            raise ValueError(f"{key} does not go with {clash}")
        if self.kind not in ("auto", "level"):
            raise ValueError(f"{key} is for measured levels, not kind = {self.kind!r}")
        if wrong := [name for name in named if "*" in name or not name]:
            raise ValueError(f'each of explained_by is a name or "*", not a glob or empty: {wrong[0]!r}')
        if len(named) > MOST_TERMS:
            raise ValueError(f"explained_by can name at most {MOST_TERMS} drivers, not {len(named)}")
        if named and (self.baseline.learn or _FEWEST_FOR_DRIVERS) < _FEWEST_FOR_DRIVERS:
            raise ValueError(
                f"explained_by needs at least {_FEWEST_FOR_DRIVERS} readings, not {self.baseline.learn}"
            )

    @property
    def drivers(self) -> tuple[str, ...]:
        """`explained_by` as a list, with no repeats."""
        return (
            (self.explained_by,)
            if isinstance(self.explained_by, str)
            else tuple(dict.fromkeys(self.explained_by))
        )

    @property
    def explained(self) -> bool:
        """Whether its readings have expected values."""
        return bool(self.explained_by or self.peers)

    @property
    def counts(self) -> bool:
        """Whether the readings are counts."""
        return self.kind == "count" or bool(self.out_of)

    @property
    def codes(self) -> tuple[float, ...]:
        return self.no_value if isinstance(self.no_value, tuple) else (self.no_value,)

    def designs_as(self, other: "DetectorSettings") -> bool:
        """Whether both ask for the same limits."""
        return all(getattr(self, key) == getattr(other, key) for key in _DESIGN)
