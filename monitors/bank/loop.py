"""The kernel that takes a batch of readings through baseline, chart and episodes."""

import math
from typing import NamedTuple

import numpy as np

from monitors.arrays import NO_TIME, Bools, Floats, Ints
from monitors.bank import levelling, subgroups
from monitors.bank.deciding import SHARERS, Pools, has_company, situate
from monitors.bank.episodes import NONE, hold, mark_home, restart, tripped
from monitors.bank.feedback import charge
from monitors.bank.layout import (
    ALARM,
    ALARMS,
    ARRIVED,
    BEGAN,
    CALM,
    CHARTING,
    COUNT,
    DEBT,
    DUE,
    EXPOSURE,
    FILL,
    FIRST_ALARM,
    GRADE,
    GROUP,
    GUARD_LIMIT,
    HEADER,
    IDLE,
    LAST,
    LEARNING,
    NEW_LEVEL,
    OFF_GRADE,
    OFF_LEVEL,
    OPEN,
    OWED,
    PENALTY,
    PHASE,
    RAISED,
    RECOVERED,
    SINCE,
    SUMS,
    SUPERSEDED,
    TIME,
    UNHEEDED,
    WARMING,
    Layout,
)
from monitors.bank.moves import begin_move, follow_move
from monitors.bank.pace import has_changed, keep_time
from monitors.bank.trace import Trace, record
from monitors.baseline.base import (
    AFTER_GAP,
    IN_ALARM,
    LARGEST_VALUE,
    LEVEL,
    NOT_A_COUNT,
    PASSED_OVER,
    SUDDEN,
    VOUCHED,
)
from monitors.baseline.decider import FORECAST_RATE, GOES_ON, OLDER_NEWS, QUIET, RAISES, SETTLED
from monitors.baseline.levelling import FIRST, TAKEN
from monitors.jit import Cells, call, cells, choose, kernel, part, prefetch, prefetch_line
from monitors.words import FIRST_CODE

#: A reading can close two samples, and each can end one episode and begin another.
MOST_EVENTS_A_READING = 4
_EVENTS_AT_ONCE = 256
#: Rows are fetched into the cache this many readings ahead, unless they are among the latest so many.
AHEAD, LATELY = 8, 256

# The cells of `Outcomes.tally`.
EVENTS = 0
DEFERRED = 1
FILLED = 2
STEPS_BACK = 3
FORECAST = 4
BUDGETED = 5
#: The readings for which `prepare` gave the result -n are counted in cell BUDGETED + n.
TALLY_CELLS = BUDGETED + 1 - NOT_A_COUNT

# The cells of an event, ahead of its copy of the row.
POSITION = 0
KIND = 1
TRACK = 2
ROW = 3


class Shared(NamedTuple):
    """What is the same for all the streams of a bank. The tables have one line a grade.

    `sides` has each track's side, and then whether each is `distinct`.
    """

    gather: int
    prepare: int
    step: int
    locate: int
    restarts: bool
    grouped: bool
    feedback: bool
    min_change: float
    low: float
    high: float
    sides: Floats
    baseline: Floats
    constants: Floats
    limits: Floats
    starts: Floats
    rates: Floats
    warm_ups: Floats
    regrades: bool
    situation: Floats


class Columns(NamedTuple):
    """One entry a reading. Its `values` are followed by its side values."""

    streams: Ints
    values: Floats
    times: Ints
    arrivals: Ints
    groups: Floats
    vouched: Bools


class Outcomes(NamedTuple):
    """`deferred` lists the readings whose stream waits for its fit or for room, and `filled` those to fit.

    `waiting` marks the first stream of each pool that has such a reading.
    """

    tally: Floats
    events: Floats
    deferred: Ints
    filled: Ints
    waiting: Bools
    lately: Ints

    @classmethod
    def of(cls, at: Layout, readings: int, pooled: int) -> "Outcomes":
        """Room for those of so many readings. `run` clears it."""
        places, events = np.empty((2, readings), np.int64), np.zeros((_EVENTS_AT_ONCE, ROW + at.width))
        marks = np.zeros(pooled, np.bool_), np.zeros(LATELY, np.int64)
        return cls(np.zeros(TALLY_CELLS), events, places[0], places[1], *marks)


@part
def _microseconds(nanoseconds: int) -> float:
    return math.nan if nanoseconds == NO_TIME else float(nanoseconds // 1000)


@part
def _weigh(at: Layout, row: Cells, x: Cells, time: float, level: float, tracks: int) -> None:
    for track in range(tracks):
        evidence = cells(row, at.evidence_at + track * at.block)
        going = evidence[SINCE] > 0  # true about half the time
        evidence[BEGAN] = choose(going, evidence[BEGAN], time)
        evidence[SINCE] += 1
        if at.followed_at:
            evidence[at.block - 1] = choose(going, evidence[at.block - 1], level)
        for i in range(at.dims):
            distance = x[i] - row[at.model_at + i]
            evidence[SUMS + 2 * i] = choose(going, evidence[SUMS + 2 * i], 0.0) + distance
            evidence[SUMS + 2 * i + 1] = choose(going, evidence[SUMS + 2 * i + 1], 0.0) + distance * distance


@part
def _settle(at: Layout, row: Cells, limits: Cells) -> bool:
    """Drop the evidence of tracks at zero. True if the stream needs a closer look."""
    notable = row[OPEN] > 0
    for track in range(at.tracks):
        value = row[HEADER + track]
        since = at.evidence_at + track * at.block + SINCE
        row[since] = choose(value > 0, row[since], 0.0)
        notable |= value >= limits[track] * (row[RAISED] if track >= at.guards else 1.0)
    return notable


@part
def _report(at: Layout, row: Cells, out: Outcomes, position: int, kind: int, track: int) -> None:
    event = cells(out.events, int(out.tally[EVENTS]) * (ROW + at.width))
    out.tally[EVENTS] += 1
    event[POSITION], event[KIND], event[TRACK] = position, kind, track
    for i in range(at.width):
        event[ROW + i] = row[i]


@part
def _judge(at: Layout, shared: Shared, row: Cells, out: Outcomes, position: int) -> None:
    line = int(row[GRADE]) * at.tracks
    limits, starts, sides = cells(shared.limits, line), cells(shared.starts, line), cells(shared.sides, 0)
    held = int(row[OPEN]) - 1
    over = held != NONE and hold(at, row, limits, starts, sides)
    track = tripped(at, row, limits, starts, sides, shared.min_change)
    if track != NONE:
        if held != NONE:
            _report(at, row, out, position, SUPERSEDED, held)
        row[ALARMS] += track >= at.guards
        if at.followed_at:
            mark_home(at, row, track)
        begin_move(at, row, shared.locate, track, sides[track])
        _report(at, row, out, position, ALARM, track)
        row[at.levelling_at + TAKEN] *= not shared.restarts or track < at.guards
        row[OPEN], row[CALM] = (0 if shared.restarts else track + 1), 0
    elif over:
        _report(at, row, out, position, RECOVERED, held)
        row[OPEN] = 0
    # Limits rise when an episode ends, so that the alarm's own tracks are judged by one limit throughout.
    ended = track if shared.restarts else held if over or track != NONE else NONE
    if shared.feedback and ended >= at.guards:
        charge(at, row, 1.0)
    # Each stretch without an alarm starts from the chart's start, so its length has the designed law.
    for other in range(at.tracks):
        goes_on = row[OPEN] > 0 and (held == NONE or track == NONE or sides[other] == sides[track])
        if (track != NONE or over) and not goes_on:
            restart(at, row, starts, other)


@part
def _follow_decider(
    at: Layout, shared: Shared, row: Cells, out: Outcomes, position: int, decided: int, first: bool
) -> None:
    """Report what a decider has decided. Hard limits come first, and hold an alarm while they are broken."""
    held = int(row[OPEN]) - 1
    breached = NONE < held < at.guards and row[HEADER + held] > 0
    track = at.guards + decided - RAISES if decided >= RAISES and not breached else NONE
    for guard in range(at.guards):
        row[at.evidence_at + guard * at.block + SINCE] *= row[HEADER + guard] > 0
        track = guard if row[HEADER + guard] >= GUARD_LIMIT and guard != held else track
    if track != NONE:
        if held != NONE:
            _report(at, row, out, position, SUPERSEDED, held)
        row[ALARMS] += track >= at.guards
        begin_move(at, row, shared.locate, track, cells(shared.sides, 0)[track])
        _report(at, row, out, position, FIRST_ALARM if first and held == NONE else ALARM, track)
        row[OPEN] = 0 if shared.restarts else track + 1
        row[at.levelling_at + TAKEN] *= not shared.restarts or track < at.guards
        if shared.restarts and track < at.guards:
            row[HEADER + track] = row[at.evidence_at + track * at.block + SINCE] = 0.0
        if shared.feedback and track >= at.guards and held == NONE:
            charge(at, row, 1.0)
    elif held != NONE and decided < GOES_ON and not breached:
        _report(
            at, row, out, position, NEW_LEVEL if decided == SETTLED and held >= at.guards else RECOVERED, held
        )
        row[OPEN] = 0


@kernel
def by_stream(streams: Ints, count: int) -> Ints:
    """The positions of the readings of `count` streams, with each stream's together and in their order."""
    places, order = np.zeros(count + 1, np.int64), np.empty(len(streams), np.int64)
    for stream in streams:
        places[stream + 1] += 1
    places = np.cumsum(places)
    for position in range(len(streams)):
        order[places[streams[position]]] = position
        places[streams[position]] += 1
    return order


@kernel
def run(
    at: Layout,
    shared: Shared,
    rows: Floats,
    changed: Bools,
    scratch: Floats,
    starts: Ints,
    rooms: Ints,
    trace: Trace,
    pools: Pools,
    batch: Columns,
    order: Ints,
    out: Outcomes,
) -> int:
    """Take the readings at the positions in `order`. Returns how many, which is fewer if `out` fills."""
    streams, values, times, arrivals, groups, vouched = batch
    traced, written, ring, depth = trace.slots, trace.written, cells(trace.points, 0), trace.points.shape[1]
    tally, baseline = cells(out.tally, 0), cells(shared.baseline, 0)
    all_limits, all_constants, rates = (
        cells(shared.limits, 0),
        cells(shared.constants, 0),
        cells(shared.rates, 0),
    )
    all_rows, sides, situation = cells(rows, 0), cells(shared.sides, 0), cells(shared.situation, 0)
    pool_of, ring_of_pool = pools
    stride, room = shared.constants.shape[1], len(out.events) - MOST_EVENTS_A_READING
    for i in range(TALLY_CELLS):
        tally[i] = 0.0
    for i in range(len(out.waiting)):
        out.waiting[i] = False
    for done in range(len(order)):
        if tally[EVENTS] > room:
            return done
        if done + 2 * AHEAD < len(order):
            soon = order[done + AHEAD]
            prefetch_line(cells(streams, order[done + 2 * AHEAD]))
            prefetch_line(cells(values, soon * (at.dims + at.side_values)))
            prefetch_line(cells(times, soon))
            prefetch_line(cells(arrivals, soon))
            if out.lately[streams[soon] & (LATELY - 1)] != streams[soon]:
                out.lately[streams[soon] & (LATELY - 1)] = streams[soon]
                prefetch(cells(rows, streams[soon] * at.width), at.extras_at - at.seldom_read)
        position = order[done]
        stream = streams[position]
        row, x = cells(rows, stream * at.width), cells(values, position * (at.dims + at.side_values))
        waits = row[PHASE] != CHARTING and (row[PHASE] != LEARNING or row[FILL] >= rooms[stream])
        if stream < len(pool_of):  # a pool's readings keep their order
            waits = out.waiting[pool_of[stream]] = waits or out.waiting[pool_of[stream]]
        if waits:
            out.deferred[int(tally[DEFERRED])] = position
            tally[DEFERRED] += 1
            continue
        changed[stream] = True
        row[ARRIVED] = _microseconds(arrivals[position])
        usable = True
        for i in range(at.dims):
            usable &= abs(x[i]) <= LARGEST_VALUE
        word = not usable and at.takes_words and FIRST_CODE <= x[0] < 2 * FIRST_CODE
        if not (usable or word):
            row[IDLE] = 1
            continue

        time = _microseconds(times[position])
        tally[STEPS_BACK] += time < row[TIME]
        gap = keep_time(row, time) or row[IDLE] > 0
        flags = (
            AFTER_GAP * gap + IN_ALARM * (row[OPEN] > 0) + VOUCHED * (len(vouched) > 0 and vouched[position])
        )
        index, grade = int(row[COUNT]), int(row[GRADE])
        limits, constants = cells(all_limits, grade * at.tracks), cells(all_constants, grade * stride)
        state, sample = cells(row, HEADER + at.guards), cells(row, at.sample_at)
        row[COUNT], row[IDLE], row[LAST] = index + 1, 0, row[LAST] if word else x[0]
        charting, stepped = row[PHASE] == CHARTING, False
        if charting and gap:
            row[UNHEEDED] += max(row[FILL], 0.0) * (row[OPEN] == 0)
            row[FILL], row[WARMING] = 0, shared.warm_ups[grade]
            for i in range(at.memory_at, at.evidence_at):
                row[i] = 0.0
        if charting and shared.grouped:
            if row[FILL] > 0 and groups[position] != row[GROUP]:
                call(shared.step, (constants, state, sample, int(row[FILL]), index - 1))
                row[FILL] = 0
                if _settle(at, row, limits):
                    _judge(at, shared, row, out, position)
            row[GROUP] = groups[position]

        fill = filled = int(row[FILL])
        level, result, decided = row[at.followed_at + LEVEL], 0, GOES_ON if charting else QUIET
        charted = cells(row, at.charted_at) if charting and at.charted_at else x
        if charting:
            row[EXPOSURE] += row[OPEN] == 0
            allowed = rates[grade] * (row[OPEN] == 0)
            if at.decider_at:  # it can open an incident while it is in alarm too
                unshared, allowed = allowed, rates[grade] / situation[SHARERS]
                row[OWED] += allowed - unshared
                state[OLDER_NEWS], row[at.news_at] = row[at.news_at], 0.0
            tally[BUDGETED] += allowed
            if max(row[DEBT], row[PENALTY]) > 0 and row[OPEN] == 0:
                charge(at, row, -allowed)
            z = cells(sample, max(fill, 0) * at.inputs)
            result = call(shared.prepare, (baseline, cells(row, at.model_at), x, z, index, time, flags))
            if row[at.levelling_at + TAKEN] and result >= 0:
                is_first = row[at.levelling_at + TAKEN] <= FIRST
                if levelling.take(at, row, charted):
                    row[PHASE] = OFF_LEVEL
                result = PASSED_OVER if is_first else result
            fill += result > 0
            if result == SUDDEN and row[OPEN] == 0 and not at.decider_at:
                for track in range(at.guards, at.tracks):
                    row[at.evidence_at + track * at.block + SINCE] = 0.0
            row[LAST] = charted[0]
            if result < 0:
                tally[BUDGETED - result] += 1
            if row[WARMING] > 0:
                row[WARMING], row[UNHEEDED] = row[WARMING] - 1, row[UNHEEDED] + (row[OPEN] == 0)
            stepped = fill == at.size
            if stepped and at.decider_at:
                situate(at, all_rows, ring_of_pool, stream, sides, situation)
                model = cells(row, at.decider_at)
                decided = call(shared.step, (constants, state, sample, model, situation))
                tally[FORECAST] += state[FORECAST_RATE]
            elif stepped:
                call(shared.step, (constants, state, sample, fill, index))
            row[FILL] = -at.skip if stepped else fill
        else:
            call(shared.gather, (baseline, cells(scratch, starts[stream]), x, fill, time, flags))
            row[FILL] = fill + 1
            if fill + 1 >= at.learn or (at.ends_early and scratch[starts[stream]] > 0):
                row[PHASE] = DUE
                out.filled[int(tally[FILLED])] = stream
                tally[FILLED] += 1

        if result >= PASSED_OVER and (charting or not word):
            weighs_all = charting and result >= 0 and not at.decider_at
            _weigh(at, row, charted, time, level, at.tracks if weighs_all else at.guards)
        if at.guards and result >= PASSED_OVER and not word:
            row[HEADER] = GUARD_LIMIT if x[0] < shared.low else max(row[HEADER] - 1, 0.0)
            row[HEADER + 1] = GUARD_LIMIT if x[0] > shared.high else max(row[HEADER + 1] - 1, 0.0)
            if max(row[HEADER], row[HEADER + 1]) == GUARD_LIMIT:
                stepped, row[LAST] = True, x[0]
            stepped |= not charting
        numbered = row
        if at.size > 1:
            numbered = subgroups.number(
                at, row, index, charting, filled, groups[position] if shared.grouped else 0.0
            )
        if stream < len(traced) and traced[stream] >= 0:
            slot, width = traced[stream], trace.points.shape[2]
            point = cells(ring, (slot * depth + (written[slot] & (depth - 1))) * width)
            record(at, row, x, point, charting)
            for i in range(subgroups.CELLS * (at.size > 1)):
                point[width - subgroups.CELLS + i] = numbered[i]
            written[slot] += 1
        if at.decider_at:
            if stepped and (at.guards or row[OPEN] > 0 or decided >= RAISES):
                first = decided >= RAISES and not has_company(at, all_rows, ring_of_pool, stream)
                _follow_decider(at, shared, row, out, position, decided, first)
        elif stepped and _settle(at, row, limits):
            _judge(at, shared, row, out, position)
        if row[OPEN] > 0 and charting and result >= 0:
            follow_move(at, row, shared.locate, int(row[OPEN]) - 1, charted)
        if charting and shared.regrades and row[PHASE] == CHARTING and has_changed(row, index):
            row[PHASE] = OFF_GRADE
        if row[PHASE] >= OFF_GRADE:
            out.filled[int(tally[FILLED])] = stream
            tally[FILLED] += 1
    return len(order)
