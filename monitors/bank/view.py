"""A bank's streams as named columns. Nothing outside the bank knows where a cell is in a row."""

import math
from collections.abc import Mapping

import numpy as np

from monitors.arrays import Bools, Floats, Ints
from monitors.bank import layout as cell
from monitors.bank.deciding import STREAMS, situations
from monitors.bank.events import Change, Level, baseline_of, change_in, change_of
from monitors.bank.layout import Layout
from monitors.bank.moves import Move, move_of
from monitors.bank.plans import Plans
from monitors.bank.policy import interval_of
from monitors.baseline import levelling
from monitors.baseline.base import DOUBTFUL, Baseline
from monitors.charts.base import Chart, Side

_AT_ONCE = 4096


class _Cell:
    """One cell of every row's header."""

    def __init__(self, place: int) -> None:
        self._place = place

    def __get__(self, view: "BankView", owner: type) -> Floats:
        return view._rows[:, self._place]


class BankView:
    """Each column has one entry a stream, and cannot be written. Times are microseconds, or NaN.

    It follows the bank until streams are added, and may be read in another thread while the bank is fed.
    """

    #: Readings accepted, and the latest of them (its first component) and its time.
    count = _Cell(cell.COUNT)
    last = _Cell(cell.LAST)
    time = _Cell(cell.TIME)
    #: When the last message came, charted or not.
    arrived = _Cell(cell.ARRIVED)
    #: The recent mean interval between readings.
    pace = _Cell(cell.PACE)
    #: The factor on the limits.
    raised = _Cell(cell.RAISED)
    #: Alarms that the chart has raised, and the readings charted with none open.
    alarms = _Cell(cell.ALARMS)
    exposure = _Cell(cell.EXPOSURE)
    #: Those of them that could raise none: the chart was warming up, or a gap cut their sample short.
    unheeded = _Cell(cell.UNHEEDED)
    #: Those of `alarms` that a person has judged real or planned.
    excused = _Cell(cell.EXCUSED)
    #: The count when it was last relearned or began to be charted, or else 0.
    started = _Cell(cell.STARTED)

    def __init__(
        self, rows: Floats, at: Layout, plans: Plans, places: Mapping[str, slice], baseline: Baseline
    ) -> None:
        self._rows = rows.view()
        self._rows.flags.writeable = False
        self._at, self._plans, self._places, self._baseline = at, plans, places, baseline

    def __len__(self) -> int:
        return len(self._rows)

    def copy(self, streams: Ints | list[int]) -> "BankView":
        """Some streams as they are now, numbered from 0."""
        return BankView(self._rows[streams], self._at, self._plans, self._places, self._baseline)

    def block(self, name: str) -> Floats:
        """A named block of every stream, as `[stream, cell]`."""
        return self._rows[:, self._places[name]]

    @property
    def charting(self) -> Bools:
        return np.equal(self._rows[:, cell.PHASE], cell.CHARTING)

    @property
    def learned_from(self) -> Floats:
        """The readings that a stream which is not yet charting has gathered."""
        return np.minimum(self._rows[:, cell.FILL], self._at.learn)

    @property
    def until_level(self) -> Floats:
        """The readings that a stream still needs to find its new level, and until which it is not watched."""
        taken = self.block("levelling")[:, levelling.TAKEN]
        return np.maximum(levelling.FIRST + 1 - taken, 0) * (taken > 0)

    @property
    def idle(self) -> Bools:
        """Whether the last message was not to be charted."""
        return self._rows[:, cell.IDLE] > 0

    @property
    def in_alarm(self) -> Bools:
        return self._rows[:, cell.OPEN] > 0

    @property
    def flat(self) -> Bools:
        """Whether the baseline has no spread, as is so too before it is learned."""
        return np.equal(self.block("sd")[:, 0], 0)

    @property
    def flags(self) -> Ints:
        """The `Flag` bits of the baseline; none while it is learned."""
        return self.block("flags")[:, 0].astype(np.int64)

    @property
    def doubtful(self) -> Bools:
        """Whether the baseline showed something that puts the budget in doubt."""
        return self.flags & int(DOUBTFUL) > 0

    @property
    def share(self) -> Floats:
        """The chart's highest statistic as a share of its limit."""
        share, grades, tracks = np.zeros(len(self)), self._grades, self.block("tracks")
        for track in range(self._at.guards, self._at.tracks):
            np.maximum(share, tracks[:, track] / self._plans.limits[grades, track], out=share)
        return share if self._at.decider_at else share / np.maximum(self.raised, 1e-9)

    @property
    def rate(self) -> Floats:
        """The false alarms that the budget allows for each reading."""
        return self._plans.rates[self._grades] / self._plans.sharers

    @property
    def warm_up(self) -> Floats:
        """The readings at first, and after each gap, in which the chart cannot signal."""
        return self._plans.warm_ups[self._grades]

    @property
    def hardly_charted(self) -> Bools:
        """Whether gaps have cost it most of its readings. The first warm-up is no such loss."""
        return (self.unheeded > self.exposure / 2) & (self.unheeded > self.warm_up + self._at.size)

    @property
    def budgeted(self) -> Floats:
        """The false alarms that the budget allows over the readings charted so far."""
        return self.exposure * self._plans.rates[self._grades] + self._rows[:, cell.OWED]

    @property
    def designed_interval(self) -> Floats:
        """The seconds between readings that the limits are for, if they go by each stream's interval."""
        grades = self._grades
        return np.array([interval_of(grade) for grade in range(grades.max(initial=0) + 1)])[grades]

    def limits(self, stream: int) -> Floats:
        """The limit of each track, hard limits first, before it is raised."""
        limits: Floats = self._plans.limits[int(self._rows[stream, cell.GRADE])]
        return limits

    def chart(self, stream: int) -> Chart:
        """The chart, with the limits that apply to this stream."""
        return self._plans.by_grade[int(self._rows[stream, cell.GRADE])].chart

    def model(self, stream: int) -> Floats:
        """The baseline's cells of a stream that is charting."""
        return self._rows[stream, self._at.model_at : self._at.extras_at]

    def baseline(self, stream: int, *, before_alarm: bool = False) -> Level:
        """A wandering stream's mean is where it is now, or was before its alarm."""
        found = baseline_of(self._at, self._rows[stream], before_alarm=before_alarm)
        if before_alarm and self._at.decider_at and self._open_track(stream) >= self._at.guards:
            return Level((self._baseline.account(self.model(stream)).was,), found.sd)
        return found

    def smallest_step(self, stream: int) -> float | None:
        """The lasting step, in the sensor's units, that is caught 9 times in 10 within 200 readings.

        None unless the stream is charted, as a quantity, by a decider; or if no step would be caught.
        """
        row, decider = self._rows[[stream]], self._baseline.decider
        if not decider or row[0, cell.PHASE] != cell.CHARTING:
            return None
        terms = self._plans.constants[int(row[0, cell.GRADE])], self._situations(row)[0]
        step = decider.smallest_step(row[0, self._at.decider_at : self._at.extras_at], *terms)
        return self._baseline.step_as_sent(self.model(stream), step) if math.isfinite(step) else None

    def expected_within(self, seconds: float) -> Floats:
        """The false incidents that a decider forecasts for each stream, at its pace, once it is charted."""
        found, decider = np.zeros(len(self)), self._baseline.decider
        for start in range(0, len(self) if decider else 0, _AT_ONCE):
            streams = start + np.flatnonzero(self.charting[start : start + _AT_ONCE])
            rows, paces = self._rows[streams], self.pace[streams] / 1e6
            models = np.ascontiguousarray(rows[:, self._at.decider_at : self._at.extras_at])
            constants = self._plans.constants[rows[:, cell.GRADE].astype(np.int64)]
            assert decider
            found[streams] = decider.expected_within(
                models, constants, self._situations(rows), seconds / np.where(paces > 0, paces, 1.0)
            )
        return found

    @property
    def history(self) -> Floats:
        """The readings that a decider has learned from."""
        decider = self._baseline.decider
        return decider.ages(self._rows[:, self._at.decider_at :]) if decider else np.zeros(len(self))

    @property
    def history_needed(self) -> Floats:
        """And those from which it can keep the stream's budget."""
        decider, at = self._baseline.decider, self._at
        if not decider:
            return np.zeros(len(self))
        streams = self._situations(self._rows[:, : at.evidence_at])[:, STREAMS]
        return decider.history_needed(1 / self.rate, streams) * self.charting

    @property
    def lacks_driver(self) -> Bools:
        """Whether it is watched through its expected value, and had none for its latest reading."""
        decider = self._baseline.decider
        return decider.lacks_driver(self._rows[:, self._at.decider_at :]) if decider else self.count < 0

    def _situations(self, rows: Floats) -> Floats:
        return situations(self._at, rows, self._plans.situation())

    def open_side(self, stream: int) -> Side | None:
        """The side of the alarm that is open, if one is."""
        track = self._open_track(stream)
        return self._plans.sides[track] if track >= 0 else None

    def past_hard_limit(self, stream: int) -> bool:
        """Whether the open alarm is that of `low` or `high`."""
        return 0 <= self._open_track(stream) < self._at.guards

    def change(self, stream: int) -> Change | None:
        """The readings behind the open alarm. None if there is none, or its statistic has touched zero."""
        at, row, track = self._at, self._rows[stream], self._open_track(stream)
        if track >= at.guards and at.decider_at:
            return change_in(self._baseline.account(self.model(stream)), row)
        if track < 0 or not row[at.evidence_at + track * at.block + cell.SINCE]:
            return None
        return change_of(at, row, track)

    def move(self, stream: int) -> Move:
        """How far the stream has gone since its latest alarm began."""
        return move_of(self._at, self._rows[stream])

    def _open_track(self, stream: int) -> int:
        return int(self._rows[stream, cell.OPEN]) - 1

    @property
    def _grades(self) -> Ints:
        return self._rows[:, cell.GRADE].astype(np.int64)


def nanoseconds(microseconds: float) -> int | None:
    """A time from a column."""
    return None if math.isnan(microseconds) else int(microseconds) * 1000
