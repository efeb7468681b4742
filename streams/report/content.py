"""What a report says: a line for each stream, its episodes, and the plots of the worst."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Literal

import msgspec
import numpy as np
from msgspec.structs import replace

from monitors.arrays import Ints
from monitors.findings import warning
from streams.errors import UserError
from streams.pipeline.batch import Batch
from streams.pipeline.runner import MonitorRunner
from streams.pipeline.sizing import all_open_sizes, open_sizes
from streams.pipeline.status.standing import Standing, highest
from streams.pipeline.status.survey import STATES
from streams.report.presence import Stop
from streams.report.recording import PLOTS, Recording, name_of
from streams.signals import Signal, timestamp
from streams.views.describe import detail_of
from streams.views.episodes import as_signalled, paired
from streams.views.models import ChartName, Episode, StreamDetail
from streams.views.points import Points
from streams.views.wording import worded

#: Streams in the table.
_LINES = 1000
#: Points in a line's small plot.
_SPARK = 120
#: A chart that restarts is in alarm at the end if it raised one within this many samples of it.
_LATELY = 30

Condition = Literal["alarm", "cleared", "stopped", "doubtful", "unwatched", "flat", "in_control"]


class Stopped(msgspec.Struct):
    reading: int
    time: str | None
    missing: float


class StreamLine(msgspec.Struct, kw_only=True, omit_defaults=True):
    """A stream in the report's table."""

    monitor: str
    stream: str
    recipe: str | None
    asset: str = ""
    condition: Condition
    what: str
    alarms: int
    #: The peak of its largest alarm, in sd. None if no alarm had a size, or it was flat.
    moved: float | None
    #: Its first alarm: its place among the streams' first, its time and its reading.
    first: int | None
    first_time: str | None
    first_reading: int | None
    stopped: Stopped | None


class ListedEpisode(Episode, kw_only=True, omit_defaults=True):
    """A row of the table of alarms, whose words give its size."""

    monitor: str
    stream: str
    recipe: str | None
    #: Whether its times need their milliseconds.
    fine: bool


class ReportContent:
    """The end of a recording. `again` is the input once more, which is read only for missing plots.

    With `only`, no other stream gets a line, a plot or an episode.
    """

    def __init__(
        self, recording: Recording, again: Iterable[Batch] | None, now: float, only: str | None
    ) -> None:
        self.recording = recording
        self.runners = recording.pipeline.runners
        self.standings = {name: Standing(runner, now, 0) for name, runner in self.runners.items()}
        self.stops, self.absences = recording.presence.stopped(), recording.presence.absent()
        listed = self._worst(_LINES) if only is None else self._named(only)
        can_plot = [each for each in listed if again or recording.plots[each[0]].has(np.array(each[1]))]
        self.charts: dict[ChartName, StreamDetail] = {}
        self._plot(can_plot[:PLOTS], again)
        self._order = {name: place for place, name in enumerate(recording.first)}
        self.lines = sorted(
            (self._line(self.runners[monitor], row) for monitor, row in listed), key=self._worst_first
        )
        self.episodes = [each for each in self._episodes() if only in (None, each.stream)]

    @property
    def moved_unnoticed(self) -> list[str]:
        """The streams whose plots show a move during the baseline that the baseline itself did not find."""
        return [
            chart.stream
            for chart in self.charts.values()
            if _has(chart, "moved")
            and not any(f.code == "step" for f in (chart.learned or {}).get("findings", ()))
        ]

    def _named(self, stream: str) -> list[tuple[str, int]]:
        found = [(name, row) for name, each in self.standings.items() for row in each.named(stream).tolist()]
        if not found:
            stream_indexes = (runner.stream_index for runner in self.runners.values())
            names = {
                name for each in stream_indexes for name, _ in each.streams(np.arange(min(len(each), _LINES)))
            }
            nearest = get_close_matches(stream, names, 1, 0)
            raise UserError(
                f"there is no stream {stream!r}" + (f"; the nearest is {nearest[0]!r}" if nearest else "")
            )
        return found

    def _worst(self, count: int) -> list[tuple[str, int]]:
        """Those in alarm, those with the most alarms, those that stopped or are in doubt, and the first."""
        found = []
        for name, standing in self.standings.items():
            survey, stream_index = standing.survey, self.runners[name].stream_index
            scores = survey.ledger.alarmed * (1 + 1e12 * survey.in_state("alarm") + survey.raised)
            scores = scores + 0.25 * (survey.in_doubt | survey.in_state("unwatched"))
            if silent := self.stops | self.absences:
                everyone: Ints = np.arange(len(standing))
                scores += [0.5 * (stream in silent) for stream, _ in stream_index.streams(everyone)]
            found += [(scores[row], name, row) for row in highest(scores, count).tolist()]
        return [(name, row) for _, name, row in sorted(found, key=lambda each: -each[0])[:count]]

    def _plot(self, chosen: list[tuple[str, int]], again: Iterable[Batch] | None) -> None:
        plotted = self.recording
        rows = {
            name: np.array([row for own, row in chosen if own == name], np.int64) for name in self.runners
        }
        if again and not all(plotted.plots[name].has(each).all() for name, each in rows.items()):
            plotted = plotted.again(again, rows)
        for monitor, row in chosen:
            name, points = _name(self.runners[monitor], row), plotted.plots[monitor].points(row, len(chosen))
            signals = plotted.signals_of(name)
            chart = detail_of(points, self.standings[monitor], signals, plotted.hard_alarms[name])
            chart.signals, chart.recent = [], _sketch(points)
            if len(chart.episodes) < plotted.alarms[name]:
                chart.findings.append(worded(warning("some_alarms_marked", marked=len(chart.episodes))))
            self.charts[name] = chart

    def _line(self, runner: MonitorRunner, row: int) -> StreamLine:
        name = _name(runner, row)
        first, stop = self.recording.first.get(name), self.stops.get(name.stream)
        condition, what = self._story(runner, row, name, stop)
        return StreamLine(
            **msgspec.structs.asdict(name),
            asset=runner.asset_of(row),
            condition=condition,
            what=what,
            alarms=self.recording.alarms[name],
            moved=max(self.recording.peaks.get(name, 0.0), self._open_peak(runner, row), key=abs) or None,
            first=self._order.get(name),
            first_time=first.time if first else None,
            first_reading=first.reading if first else None,
            stopped=Stopped(stop.reading, timestamp(stop.time), stop.missing) if stop else None,
        )

    def _open_peak(self, runner: MonitorRunner, row: int) -> float:
        sizes = open_sizes(runner, row)
        return (sizes.peak_in_sd if sizes else None) or 0.0

    def _story(
        self, runner: MonitorRunner, row: int, name: ChartName, stop: Stop | None
    ) -> tuple[Condition, str]:
        view, chart, count = runner.bank.view, self.charts.get(name), self.recording.alarms[name]
        and_stopped = ", and then its readings stopped" if stop else ""
        if latest := self.recording.latest.get(name):
            is_open = bool(view.in_alarm[row])
            episodes = chart.episodes if chart else [self._unplotted(runner, row, name, latest)]
            if is_open:
                return "alarm", episodes[-1].change + and_stopped
            if _restarts(runner) and view.count[row] - latest.reading <= _LATELY * runner.bank.layout.size:
                return "alarm", f"{episodes[-1].change} at {_last_of(count)}{and_stopped}"
            largest = max(episodes, key=lambda each: abs(each.sizes.peak) if each.sizes else 0)
            if largest.sizes is None and count > 1:
                return "cleared", f"{episodes[-1].change} at {_last_of(count)}{and_stopped}"
            return "cleared", largest.change + (and_stopped or _ending(episodes[-1]))
        if stop:
            return "stopped", "stopped, with no alarm until then"
        standing = self.standings[name.monitor]
        if STATES[standing.survey.state[row]] == "unwatched":
            return "unwatched", f"is not watched{' at the end' * bool(view.exposure[row])}"
        if not view.charting[row]:
            return "unwatched", f"has too few readings to learn from: {view.count[row]:,.0f}"
        if not view.exposure[row]:
            return "unwatched", "has no readings after those that it was learned from"
        if absence := self.absences.get(name.stream):
            return "doubtful", f"has no alarm, but had no readings for {absence.missing:.0%} of the input"
        if chart and _has(chart, "moved", "step"):
            return "doubtful", "moved while its baseline was learned"
        if standing.qualified[row]:
            return "doubtful", "has no alarm, but is in doubt"
        return ("flat", "is flat") if view.flat[row] else ("in_control", "is in control")

    def _unplotted(self, runner: MonitorRunner, row: int, name: ChartName, latest: Signal) -> Episode:
        if runner.bank.view.in_alarm[row]:
            return as_signalled(replace(latest, sizes=open_sizes(runner, row)), None, is_open=True)
        clear = self.recording.cleared.get(name)
        return as_signalled(latest, clear if clear and clear.alarm == latest.id else None)

    def _worst_first(self, line: StreamLine) -> tuple[int, float]:
        """Streams with alarms, by how far they moved; those not to be vouched for; the rest."""
        rank = {"alarm": 0, "cleared": 0, "stopped": 1, "unwatched": 2, "doubtful": 3}.get(line.condition, 4)
        return rank, -abs(line.moved or 0.0)

    def _episodes(self) -> Iterable[ListedEpisode]:
        measured = {each.id: each for chart in self.charts.values() for each in chart.episodes}
        latest = dict(all_open_sizes(self.runners.values()))
        for alarm, clear in paired(self.recording.listed):
            name, lasts = name_of(alarm), not clear and not _restarts(self.runners[alarm.monitor])
            episode = measured.get(alarm.id) or as_signalled(
                replace(alarm, sizes=latest.get(alarm.id, alarm.sizes)), clear, is_open=lasts
            )
            interval = self.charts[name].interval if name in self.charts else None
            fine = interval < 0.95 if interval else "." in (alarm.time or "")
            episode = replace(episode, sizes=None)
            yield ListedEpisode(**msgspec.structs.asdict(episode), **msgspec.structs.asdict(name), fine=fine)


def _name(runner: MonitorRunner, row: int) -> ChartName:
    return ChartName(runner.monitor.name, *runner.stream_index.streams(np.array([row]))[0])


def _has(chart: StreamDetail, *codes: str) -> bool:
    return any(finding.code in codes for finding in chart.findings)


def _restarts(runner: MonitorRunner) -> bool:
    return runner.monitor.after_alarm == "restart"


def _last_of(count: int) -> str:
    return f"the last of {count:,} alarms" if count > 1 else "its alarm"


def _ending(episode: Episode) -> str:
    return ", and settled at a new level" if episode.ending == "settled at a new level" else ""


def _sketch(points: Points) -> list[float]:
    """The whole stream in a few points: the lowest and highest of each stretch, in their order."""
    if len(points) <= _SPARK:
        return list(points.field(0).tolist())
    edges = np.linspace(points.reading[0], points.reading[-1], _SPARK // 2, endpoint=False)[1:]
    stretches = [
        each for each in np.split(points.field(0), np.searchsorted(points.reading, edges)) if len(each)
    ]
    return [float(each[place]) for each in stretches for place in sorted([each.argmin(), each.argmax()])]
