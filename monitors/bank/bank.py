"""The bank: the arrays of one monitor, and everything that is done to them."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from monitors.arrays import NO_TIME, Bools, Floats, Ints, Item, grown
from monitors.bank import layout as cell
from monitors.bank import levelling, loop, moves, subgroups
from monitors.bank.deciding import Pools
from monitors.bank.events import Event, Reason
from monitors.bank.plans import Plans
from monitors.bank.policy import Plan, Policy, grade_of
from monitors.bank.reporting import event_of
from monitors.bank.schema import Saved, blocks_of, converted, places_of
from monitors.bank.scratch import Scratch
from monitors.bank.trace import Trace
from monitors.bank.view import BankView
from monitors.baseline.base import HURRIED, LATE, NO_VALUE, NOT_A_COUNT, NOT_A_NUMBER, Baseline
from monitors.baseline.levelling import ALARMED, TAKEN
from monitors.baseline.plain import AsSent, Given
from monitors.charts.base import Chart, Side
from monitors.errors import ChartError
from monitors.findings import note

_FITS_AT_ONCE = 1024
#: Cells from which a row counts as wide.
_WIDE = 200
_REASONS: dict[int, Reason] = {
    cell.RECOVERED: "recovered",
    cell.SUPERSEDED: "superseded",
    cell.NEW_LEVEL: "new_level",
}
_LEFT_OUT = {NOT_A_NUMBER: "not_a_number", NO_VALUE: "missing", LATE: "late", NOT_A_COUNT: "not_a_count"}


class Bank:
    """Runs one chart on any number of streams, which are numbered from 0.

    `chart` may be a function from a stream's interval in seconds to its plan, for a budget that is
    stated in time. With no `baseline`, readings are taken to be standardised already. `extras`
    names blocks of cells, with their widths, that are the caller's to use and are saved with each stream.

    The events depend only on each stream's readings and their order, never on how they are batched.
    """

    def __init__(
        self,
        chart: Chart | Plan | Callable[[float], Plan],
        baseline: Baseline | None = None,
        policy: Policy | None = None,
        *,
        streams: int = 1,
        extras: Mapping[str, int] | None = None,
    ) -> None:
        self.policy = policy or Policy()
        self.plans = Plans(Plan(chart) if isinstance(chart, Chart) else chart, self.policy)
        dims = self.plans.program.dims
        self.baseline = baseline or (
            AsSent(dims) if self.plans.program.takes == "raw" else Given(np.zeros(dims))
        )
        numbering = {"subgroup": subgroups.CELLS} if self.plans.program.size > 1 else {}
        self.extras = {"move": moves.CELLS, **numbering, **(extras or {})}
        self.layout = self.plans.layout(self.baseline, sum(self.extras.values()))
        self.blocks = blocks_of(self.layout, self.extras)
        self._places = places_of(self.blocks)
        #: Since the bank was made: times that stepped back, the false alarms that the budget allows, and the
        #: false incidents that a decider has forecast.
        self.steps_back = 0
        self.expected_alarms = self.forecast = 0.0
        self._pools = Pools(np.zeros(0, np.int64), np.zeros(0, np.int64))
        #: And the readings that the baseline left out, by reason.
        self.left_out: Counter[str] = Counter()
        #: Replace it to keep the latest points of some streams.
        self.trace = Trace.of(0, 1, self.layout)
        #: How many baselines it has fitted. Another thread may watch this for progress.
        self.fits = 0
        #: Replace it to remember fits, where the same readings come more than once.
        self.fit: Callable[[Floats], Floats] = self.baseline.fit
        self._size = 0
        self._rows = np.zeros((0, self.layout.width))
        self._changed = np.zeros(0, np.bool_)
        self._scratch = Scratch(self.baseline)
        self._out = loop.Outcomes.of(self.layout, 0, 0)
        self.add(streams)

    @property
    def gathering(self) -> int:
        """How many streams hold readings to learn from."""
        return int(np.count_nonzero(self._scratch.rooms))

    def __len__(self) -> int:
        return self._size

    @property
    def view(self) -> BankView:
        """The streams as named columns."""
        return BankView(self._rows[: self._size], self.layout, self.plans, self._places, self.baseline)

    @property
    def sharers(self) -> float:
        """How many streams share the budget that a decider's chart gives one. It is not saved."""
        return self.plans.sharers

    @sharers.setter
    def sharers(self, count: float) -> None:
        self.plans.sharers = count

    @property
    def correction(self) -> float:
        """These streams open this many times the false incidents that a decider expects. It is not saved."""
        return self.plans.correction

    @correction.setter
    def correction(self, factor: float) -> None:
        self.plans.correction = factor

    @property
    def pooled(self) -> Ints:
        """Labels that `pool` would take for the pools that it has."""
        return self._pools.first

    def pool(self, labels: Ints) -> None:
        """Let a decider pool the evidence of streams that have the same label. This is not saved."""
        self._pools = Pools.of(labels)

    def extra(self, name: str) -> Floats:
        """One of `extras` as `[stream, cell]`, good until streams are added. `touch` what is written."""
        if name not in self.extras:
            raise KeyError(name)
        return self._rows[: self._size, self._places[name]]

    def add(self, count: int) -> Ints:
        """Start `count` more streams, and return their numbers."""
        streams = np.arange(self._size, self._size + count)
        self._rows = grown(self._rows, self._size + count)
        self._changed = grown(self._changed, self._size + count)
        self._size += count
        self._rows[streams, cell.TIME] = self._rows[streams, cell.ARRIVED] = np.nan
        self.relearn(streams)
        return streams

    def update(
        self,
        streams: ArrayLike,
        values: ArrayLike,
        times: Ints | None = None,
        *,
        arrivals: Ints | None = None,
        groups: Floats | None = None,
        sides: Floats | None = None,
        vouched: Bools | None = None,
    ) -> list[Event]:
        """Chart readings in order. `streams` is one number, or one a reading; times are nanoseconds.

        A NaN, or a value beyond `LARGEST_VALUE`, is not counted or charted, and breaks its stream as a
        gap does. `arrivals` are when the messages came, if that differs from `times`. `sides` are the
        baseline's side values, as `[reading, value]`; without them it is sent NaN. `vouched` are the
        readings that the streams' peers bear out.
        """
        return self.run(self.columns(streams, values, times, arrivals, groups, sides, vouched))

    def run(self, batch: loop.Columns) -> list[Event]:
        """Chart readings that `columns` has checked."""
        count = len(batch.streams)
        # Wide rows do not all stay in the processor's cache, so each takes its readings in one go.
        together = self.layout.width > _WIDE and count > self._size > 1
        pooled = len(self._pools.first)
        order = np.arange(count)
        if together:
            pool_of = np.append(self._pools.first, np.arange(pooled, self._size))
            order = loop.by_stream(pool_of[batch.streams] if pooled else batch.streams, self._size)
        events: list[Event] = []
        trace = self.trace  # another thread may replace it, and a batch must not be split between the two
        while len(order):
            if len(self._out.deferred) < len(order) or len(self._out.waiting) != pooled:
                self._out = loop.Outcomes.of(self.layout, len(order), pooled)
            out, scratch, shared = self._out, self._scratch, self.plans.shared(self.baseline)
            state = (self._rows, self._changed, scratch.cells, scratch.starts, scratch.rooms, trace)
            done = loop.run(self.layout, shared, *state, self._pools, batch, order, out)
            found, deferred, filled, steps_back, forecast, budgeted, *left_out = out.tally.tolist()
            self.steps_back += int(steps_back)
            self.expected_alarms += budgeted
            self.forecast += forecast
            if any(left_out):
                self.left_out.update({reason: int(left_out[-1 - code]) for code, reason in _LEFT_OUT.items()})
            if not (found or deferred or filled) and done == len(order):
                break
            found, deferred, filled = int(found), int(deferred), int(filled)
            events += [self._reported(line, batch.streams) for line in out.events[:found]]
            if filled:
                waiting = out.filled[:filled]
                phases = self._rows[waiting, cell.PHASE]
                self._regrade(waiting[phases == cell.OFF_GRADE])
                self._take_levels(waiting[phases == cell.OFF_LEVEL])
                self._fit(waiting[phases == cell.DUE])
            if deferred:
                self._make_room(batch.streams[out.deferred[:deferred]])
            order = np.concatenate([out.deferred[:deferred], order[done:]]) if deferred else order[done:]
        return sorted(events, key=lambda event: event.position) if events else events

    def start(self, streams: Ints, models: Floats, *, raised: ArrayLike = 1.0) -> None:
        """Begin charting `streams` on baselines that are already fitted, with limits `raised` by a factor."""
        at = self.layout
        paces = self._rows[streams, cell.PACE]
        grades = np.zeros(len(streams), np.int64)
        if self.plans.by_interval:
            # A stream whose readings have no times, or all one time, is taken to send once a second.
            grades[:] = [grade_of(pace / 1e6 or 1.0) for pace in paces.tolist()]
        self.plans.need(np.unique(grades).tolist())
        self._scratch.release(streams)
        self._rows[streams, cell.HEADER + at.guards : at.evidence_at] = 0
        self._rows[streams, at.evidence_at + at.guards * at.block : at.model_at] = 0
        self._rows[streams, cell.HEADER + at.guards : at.memory_at] = self.plans.starts[grades, at.guards :]
        self._rows[streams, at.model_at : at.extras_at] = models
        self._rows[streams, cell.PHASE] = cell.CHARTING
        self._rows[streams, cell.FILL] = 0
        self._rows[streams, cell.GRADE] = grades
        self._rows[streams, cell.RAISED] = self._rows[streams, cell.FLOOR] = raised
        self._rows[streams, cell.DEBT] = self._rows[streams, cell.PENALTY] = 0
        self._rows[streams, cell.STARTED] = self._rows[streams, cell.COUNT]
        self._rows[streams, cell.WARMING] = self.plans.warm_ups[grades]
        self._changed[streams] = True

    def resume(self, streams: Ints, models: Floats, raised: Floats, intervals: Floats) -> None:
        """Begin charting `streams` where a history left them, some time ago. Intervals are in seconds."""
        self._rows[streams, cell.PACE] = intervals * 1e6
        self._rows[streams, cell.IDLE] = 1
        self.start(streams, models, raised=raised)

    def lend(self, lender: int, stream: int) -> None:
        """Begin charting a stream that is learning on the decider's model of another, if that has one."""
        phases, model = self._rows[[lender, stream], cell.PHASE].tolist(), self.model(lender)
        if self.baseline.decider and phases == [cell.CHARTING, cell.LEARNING]:
            self.baseline.decider.lend(model[self.baseline.decider_at :])
            self._rows[stream, cell.IDLE] = 1
            self.start(np.array([stream]), model[None])

    def rewind(self, streams: Ints) -> None:
        """Make `streams` as new: with no count of readings, no time and no baseline."""
        self._rows[streams, cell.COUNT], self._rows[streams, cell.TIME] = 0, np.nan
        self.relearn(streams)

    def relearn(self, streams: Ints) -> list[Event]:
        """Forget the baselines and statistics of `streams`, and clear their alarms."""
        events = self.close(streams, "relearned")
        self._rows[streams, cell.GRADE : self.layout.extras_at] = 0
        self._rows[streams, cell.GRADE] = self.plans.first_grade
        self._rows[streams, cell.RAISED] = self._rows[streams, cell.FLOOR] = 1
        self._rows[streams, cell.PHASE] = cell.LEARNING
        self._rows[streams, cell.STARTED] = self._rows[streams, cell.COUNT]
        self._changed[streams] = True
        self._scratch.lend(streams)
        if not self.layout.learn:
            self._fit(streams)
        return events

    def reset_level(self, streams: Ints) -> list[Event]:
        """Clear the alarms of `streams`, and take the level of their next readings as normal.

        One with no level to move, such as a count or a state, is learned again if it is in alarm. A hard
        limit's alarm stays open.
        """
        at, rows = self.layout, self._rows
        streams = streams[rows[streams, cell.PHASE] == cell.CHARTING]
        movable = np.array([self.baseline.has_level(self.model(each)) for each in streams.tolist()], np.bool_)
        in_alarm = rows[streams, cell.OPEN] > at.guards
        alarmed = streams[in_alarm]
        events = self.close(alarmed, "new_normal")
        rows[streams[movable & in_alarm], at.levelling_at + ALARMED] = 1
        rows[streams[movable], at.levelling_at + TAKEN] = 1
        self._restart(alarmed)
        rows[alarmed, at.memory_at : at.evidence_at] = rows[alarmed, cell.FILL] = 0
        # A later verdict on these alarms would widen the new records by the old fault.
        rows[alarmed, cell.STARTED] = rows[alarmed, cell.COUNT]
        self.relearn(streams[in_alarm & ~movable])
        self._changed[streams] = True
        return events

    def regather(self, streams: Ints, readings: Sequence[Floats], times: Sequence[Floats]) -> list[Event]:
        """Go on learning some streams as if they had sent only these readings, each with its side values.

        They are fewer than a baseline takes, and times are microseconds. Any alarm of a chart is cleared.
        """
        events = self.relearn(streams[self._rows[streams, cell.PHASE] == cell.CHARTING])
        self._rows[streams, cell.FILL], self._changed[streams] = [len(each) for each in times], True
        self._make_room(streams)
        gathered = np.array(list(map(self.baseline.gathered, readings, times)))
        self._scratch.write(streams, gathered.ravel(), np.full(len(streams), self.baseline.scratch))
        return events

    def hurry(self, streams: Ints, fewest: int) -> None:
        """Let a decider's streams that have so many readings end their learning with the next."""
        if self.baseline.decider and self.baseline.ends_early:
            learning = streams[self._rows[streams, cell.PHASE] == cell.LEARNING]
            ready = learning[self._gathered(learning) >= fewest]
            self._scratch.cells[self._scratch.starts[ready]], self._changed[ready] = HURRIED, True

    def close(self, streams: Ints, reason: Reason) -> list[Event]:
        """Clear whatever alarms `streams` have open."""
        open_ = streams[self._rows[streams, cell.OPEN] > 0]
        events = [self._event(self._rows[s], s, -1, int(self._rows[s, cell.OPEN]) - 1, reason) for s in open_]
        self._rows[open_, cell.OPEN] = 0
        self._changed[open_] = True
        return events

    def arrived_by(self, time: int) -> None:
        """Take any message that claims to have come after `time`, in nanoseconds, to have come then."""
        ahead = np.flatnonzero(self.view.arrived > time // 1000)
        self._rows[ahead, cell.ARRIVED] = time // 1000
        self.touch(ahead)

    def touch(self, streams: ArrayLike) -> None:
        """Note that the extras of `streams` were written."""
        self._changed[np.asarray(streams, np.int64)] = True

    def take_changed(self) -> Ints:
        """The streams that changed since the last call."""
        streams = np.flatnonzero(self._changed)
        self._changed[streams] = False
        return streams

    def save(self, streams: Ints) -> Saved:
        """A copy of the state of `streams`."""
        learning = streams[self._rows[streams, cell.PHASE] != cell.CHARTING]
        lengths = self._scratch.length(self._gathered(learning))
        return Saved(self.blocks, self._rows[streams], self._scratch.read(learning, lengths), lengths)

    def load(self, streams: Ints, saved: Saved) -> None:
        """Put back what `save` gave, here or in a bank of the same chart and baseline."""
        rows = converted(saved, self.blocks, self._rows[streams])
        learning = streams[rows[:, cell.PHASE] != cell.CHARTING]
        if len(saved.lengths) != len(learning) or saved.lengths.sum() != len(saved.scratch):
            raise ChartError(f"the saved readings do not fit the {len(learning)} streams that are learning")
        self.plans.need(np.unique(rows[:, cell.GRADE]).astype(int).tolist())
        self._rows[streams] = rows
        self._scratch.release(streams)
        self._scratch.lend(learning, self._gathered(learning))
        self._scratch.write(learning, saved.scratch, np.require(saved.lengths, np.int64, ("C", "W")))
        self._changed[streams] = True

    def model(self, stream: int) -> Floats:
        """A copy of a stream's baseline, as `start` takes it."""
        return self._rows[stream, self.layout.model_at : self.layout.extras_at].copy()

    def describe(self, stream: int) -> dict[str, Any]:
        """What `Baseline.describe` says of a stream that is charting, with how sensitive it is now.

        `raised` is the factor on its limits, and `detectable` is `BankView.smallest_step`.
        """
        raised, step = float(self._rows[stream, cell.RAISED]), self.view.smallest_step(stream)
        found = self.baseline.describe(self.model(stream))
        if raised > 1:
            found["findings"].append(note("raised", factor=raised))
        if step and not self.view.flat[stream]:
            found["findings"].append(note("smallest_step", step=step))
        return found | {"raised": raised, "detectable": step}

    def side_of(self, track: int) -> Side:
        """The side that a track watches."""
        return self.plans.sides[track]

    def columns(
        self,
        streams: ArrayLike,
        values: ArrayLike,
        times: Ints | None,
        arrivals: Ints | None = None,
        groups: Floats | None = None,
        sides: Floats | None = None,
        vouched: Bools | None = None,
    ) -> loop.Columns:
        """Checked, since the kernel checks no index, and in one type, since it is compiled for each."""
        matrix = np.require(values, np.float64, ("C", "W"))
        at, count = self.layout, len(matrix)
        if matrix.size != count * at.dims:
            raise ChartError(f"each reading needs {at.dims} values; got shape {matrix.shape}")

        def column(given: ArrayLike, kind: type[Item]) -> NDArray[Item]:
            array = np.require(given, kind, ("C", "W"))
            return array if array.shape == (count,) else np.broadcast_to(array, count).copy()

        numbers = column(streams, np.int64)
        if count and not 0 <= numbers.min() <= numbers.max() < self._size:
            raise ChartError(
                f"streams run from 0 to {self._size - 1}; got {numbers.min()} to {numbers.max()}"
            )
        when = column(NO_TIME if times is None else times, np.int64)
        came = when if arrivals is None else column(arrivals, np.int64)
        labels = column(0 if groups is None else groups, np.float64) if self.policy.grouped else np.zeros(0)
        if at.side_values:
            whole = np.empty((count, at.dims + at.side_values))
            whole[:, : at.dims] = matrix.reshape(count, at.dims)
            whole[:, at.dims :] = np.nan if sides is None else sides.reshape(count, at.side_values)
            matrix = whole
        borne_out = np.zeros(0, np.bool_) if vouched is None else column(vouched.reshape(count), np.bool_)
        return loop.Columns(numbers, matrix.reshape(-1), when, came, labels, borne_out)

    def _fit(self, streams: Ints) -> None:
        width = self.baseline.scratch
        for start in range(0, len(streams), _FITS_AT_ONCE):
            some = streams[start : start + _FITS_AT_ONCE]
            gathered = self._scratch.read(some, np.full(len(some), width))
            self.start(some, self.fit(gathered.reshape(len(some), width)))
            self.fits += len(some)

    def _regrade(self, streams: Ints) -> None:
        """Give streams the limits for the interval that they now have. Their statistics start afresh."""
        for stream in streams.tolist():
            row = self._rows[stream]
            was, grade = int(row[cell.GRADE]), grade_of(row[cell.PACE] / 1e6)
            self.plans.need([grade])
            row[cell.OWED] += row[cell.EXPOSURE] * (self.plans.rates[was] - self.plans.rates[grade])
            row[cell.PHASE], row[cell.GRADE], row[cell.OFF_PACE] = cell.CHARTING, grade, 0
        self._restart(streams)

    def _restart(self, streams: Ints) -> None:
        at, grades = self.layout, self._rows[streams, cell.GRADE].astype(np.int64)
        self._rows[streams, cell.HEADER + at.guards : at.memory_at] = self.plans.starts[grades, at.guards :]
        self._rows[streams, at.evidence_at + at.guards * at.block : at.sample_at] = 0

    def _take_levels(self, streams: Ints) -> None:
        for stream in streams.tolist():
            levelling.hand_over(self.layout, self.baseline, self._rows[stream])
        self._rows[streams, cell.PHASE] = cell.CHARTING

    def _make_room(self, waiting: Ints) -> None:
        """`waiting` has the stream of each reading that was put off."""
        streams, counts = np.unique(
            waiting[self._rows[waiting, cell.PHASE] == cell.LEARNING], return_counts=True
        )
        needed = self._gathered(streams) + counts
        cramped = needed > self._scratch.rooms[streams]
        self._scratch.widen(streams[cramped], needed[cramped])

    def _gathered(self, streams: Ints) -> Ints:
        return np.asarray(self._rows[streams, cell.FILL], np.int64)

    def _reported(self, line: Floats, streams: Ints) -> Event:
        position, kind, track = line[: loop.ROW].astype(int).tolist()
        event = self._event(line[loop.ROW :], streams[position], position, track, _REASONS.get(kind))
        is_first = kind == cell.FIRST_ALARM and event.account is not None and not event.account.is_repeat
        return replace(event, is_first=True) if is_first else event

    def _event(self, row: Floats, stream: int, position: int, track: int, reason: Reason | None) -> Event:
        return event_of(self.layout, self.plans, self.baseline, row, int(stream), position, track, reason)
