"""What the API returns. docs/web.md describes every field."""

from typing import Any

from msgspec import Struct

from monitors.charts.base import Side
from streams.signals import Moments, Signal


class Alarm(Struct, kw_only=True):
    """A stream's latest alarm. While it is open, `estimate` and `change` cover all readings since `began`."""

    id: str
    open: bool
    side: Side
    began: str | None
    #: The log's time at the alarm, or at its clear.
    signalled: str | None
    estimate: Moments
    change: str | None


class Learning(Struct, kw_only=True):
    readings: int
    of: int
    seconds_left: float | None


class Row(Struct, kw_only=True):
    """One stream under one monitor."""

    monitor: str
    stream: str
    recipe: str | None
    state: str
    urgency: float
    share: float
    readings: int
    value: float | None
    time: str | None
    baseline: Moments | None
    alarm: Alarm | None
    learning: Learning | None
    paused_until: str | None
    off_pace: bool
    doubtful: bool
    recent: list[float]


class Plot(Struct, kw_only=True):
    """Columns with one entry a point. Times are milliseconds since 1970, and tracks are shares of limits."""

    reading: list[int]
    time: list[float | None]
    value: list[float]
    tracks: dict[Side, list[float]]
    #: Readings that one pair of points stands for; 1 if none were left out.
    stride: int


class Detail(Row, kw_only=True):
    chart: str
    fields: tuple[str, ...]
    low: float | None
    high: float | None
    interval: float | None
    #: The readings before this one went into the first baseline.
    charted_from: int
    learned: dict[str, Any] | None
    raised: int
    budgeted: float
    plot: Plot
    signals: list[Signal]


class MonitorView(Struct, kw_only=True):
    name: str
    chart: str
    severity: str
    #: None until it has been worked out.
    promise: list[str] | None
    states: dict[str, int]
    raised: int
    budgeted: float
    doubts: list[str]


class WorkerView(Struct, kw_only=True):
    url: str
    #: Why it did not answer, in which case the rest says nothing.
    error: str | None = None
    ready: bool = False
    problems: tuple[str, ...] = ()
    lag: int = 0
    readings: int = 0
    rejected: int = 0


class Fleet(Struct, kw_only=True):
    time: str | None
    takes_commands: bool
    workers: list[WorkerView]
    monitors: list[MonitorView]
    matching: int
    streams: list[Row]
    signals: list[Signal]


class Found(Struct, kw_only=True):
    """Every chart of one stream, and the workers that could not be asked for theirs."""

    charts: list[Detail]
    unanswered: list[WorkerView]
