"""What the API returns. docs/web.md describes the fields that programs may rely on."""

from typing import Any

from msgspec import Struct

from monitors.charts.base import Side
from streams.incidents.audit import MonitorAudit
from streams.pipeline.status.forecast import Forecast
from streams.signals import Moments, Signal
from streams.sizes import Sizes
from streams.views.wording import Worded


class AlarmView(Struct, kw_only=True):
    """A stream's latest alarm. While it is open, `estimate` covers all readings since `began`."""

    id: str
    open: bool
    side: Side
    began: str | None
    #: The log's time at the alarm, or at its clear.
    signalled: str | None
    estimate: Moments
    #: How things stand now, in words.
    change: str | None
    sizes: Sizes | None = None


class LearningView(Struct, kw_only=True):
    readings: int
    of: int
    seconds_left: float | None


class StreamRow(Struct, kw_only=True):
    """One stream under one monitor."""

    monitor: str
    stream: str
    recipe: str | None
    state: str
    #: The state as it is shown: `doubtful` in place of one that would be green, if it is in doubt.
    condition: str
    #: The reasons for that doubt, as the metrics name them.
    in_doubt: list[str]
    urgency: float
    share: float
    #: The lasting step, in the sensor's units, that `auto` would catch 9 times in 10 within 200 readings.
    smallest_step: float | None
    readings: int
    value: float | None
    time: str | None
    baseline: Moments | None
    alarm: AlarmView | None
    learning: LearningView | None
    paused_until: str | None
    off_pace: bool
    doubtful: bool
    recent: list[float]
    #: Whether it has fallen silent, in whatever state.
    silent: bool
    #: Why it is not charted, if it is unwatched or idle.
    why: str | None


class Plot(Struct, kw_only=True):
    """Columns with one entry a point. Times are milliseconds since 1970, and tracks are shares of limits."""

    reading: list[int]
    time: list[float | None]
    value: list[float]
    tracks: dict[Side, list[float]]
    #: Readings that a few points stand for, away from alarms; 1 if none were left out.
    stride: int
    #: A vector's fields after its first.
    fields: dict[str, list[float]] = {}
    expected: list[float | None] | None = None


class PanelView(Struct, kw_only=True):
    """A statistic with its limits in the sensor's units. A point is a sample, placed at its last reading."""

    title: str
    reading: list[int]
    time: list[float | None]
    value: list[float | None]
    centre: list[float | None]
    low: list[float | None]
    high: list[float | None]
    zones: bool
    tracks: dict[Side, list[float]]
    stride: int
    #: Of each subgroup: its number from 1, and how many readings it has.
    number: list[int] | None
    size: list[int] | None


class Episode(Struct, kw_only=True):
    """An alarm from its onset to its clear. Each of the three moments has a reading's number and a time."""

    id: str
    side: Side
    hard_limit: bool
    open: bool
    change: str
    onset: int | None
    began: str | None
    raised: int | None = None
    time: str | None = None
    end: int | None = None
    cleared: str | None = None
    #: Why it was cleared, in words.
    ending: str | None = None
    #: The level before it.
    was: float | list[float] | None
    #: The field of a vector that moved most, the subgroups of its alarm and onset, and its run rule.
    field: str | None = None
    subgroup: int | None = None
    onset_subgroup: int | None = None
    rule: str | None = None
    #: The statistic of `auto` that raised it.
    statistic: str | None = None
    sizes: Sizes | None = None
    #: Whether its sizes are distances from the expected value, and a driver that may be at fault instead.
    against_expected: bool = False
    suspect: str | None = None


class StreamDetail(StreamRow, kw_only=True):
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
    hard_alarms: int
    episodes: list[Episode]
    panels: list[PanelView]
    #: The first and last reading of each stretch of the plot that went into a baseline.
    learned_from: list[tuple[int, int]]
    #: The readings before this one were judged by an earlier baseline.
    baseline_from: int
    #: Whether one mean and sd describe it, with no followed level, cycle or expected value.
    steady: bool
    findings: list[Worded]


class MonitorView(Struct, kw_only=True):
    name: str
    chart: str
    severity: str
    #: None until it has been worked out, as is `summary`, which says the same in plain words.
    promise: list[str] | None
    states: dict[str, int]
    raised: int
    budgeted: float
    #: Its warnings and its forecast, and the sentences of the warnings alone.
    findings: list[Worded]
    doubts: list[str]
    summary: str | None
    hard_alarms: int
    #: Streams that are silent, in alarm or not, and those with no alarm whose budget is in doubt.
    silent: int
    doubted: int
    #: All the alarms that it has ever raised, by verdict, and the false ones that its budget has allowed.
    audit: dict[str, int]
    audit_budgeted: float
    #: Under `auto`, whose budget is in incidents: those of the whole app, as far back as they are kept.
    incident_audit: MonitorAudit | None
    forecast: Forecast | None


class WorkerView(Struct, kw_only=True):
    url: str
    #: Why it did not answer, in which case the rest says nothing.
    error: str | None = None
    ready: bool = False
    problems: tuple[str, ...] = ()
    lag: int = 0
    #: Seconds by which its slowest partition trails the log.
    behind: float = 0.0
    #: While it learns from history, the share of that which it has read.
    history_read: float | None = None
    readings: int = 0
    rejected: int = 0


class FleetView(Struct, kw_only=True):
    time: str | None
    takes_commands: bool
    workers: list[WorkerView]
    monitors: list[MonitorView]
    matching: int
    streams: list[StreamRow]
    signals: list[Signal]
    #: How many of the streams that match the search and the monitor are in each state.
    matching_states: dict[str, int] = {}
    #: Where the token is set. Only the demo gives the token itself.
    token_help: str | None = None
    token: str | None = None


class StreamCharts(Struct, kw_only=True):
    """Every chart of one stream, and the workers that could not be asked for theirs."""

    charts: list[StreamDetail]
    unanswered: list[WorkerView]


class ChartName(Struct, frozen=True):
    monitor: str
    stream: str
    recipe: str | None


class Matches(Struct, kw_only=True):
    """What a command's pattern matches: how many charts, how many of those are paused, and the first few."""

    count: int
    paused: int
    streams: list[ChartName]
    #: Whether the command that was asked about has taken effect everywhere.
    applied: bool
    unanswered: list[WorkerView] = []
