"""Many copies of one chart, each on its own simulated stream, run by the chart's production step."""

import numpy as np

from monitors.arrays import Bools, Floats, Ints
from monitors.charts.base import Program
from monitors.errors import ChartError
from monitors.jit import call, cells, kernel
from monitors.runlength.sampler import Block, Sampler

#: Values in one block of readings, which should stay in the processor's cache.
BLOCK = 2**16
#: A warm-up is never shorter than this many samples, nor longer.
WARM_UP = (64, 2**16)


@kernel
def _advance(
    step: int,
    constants: Floats,
    states: Floats,
    readings: Floats,
    index: Ints,
    size: int,
    period: int,
    limits: Floats,
    starts: Floats,
    restart: bool,
    age: int,
    reached: Ints,
    passages: Ints,
) -> None:
    """Chart a block. Note when each path first passes each row of `limits`, and stop it at the last."""
    length, dims = readings.shape[1], readings.shape[2]
    levels, tracks = limits.shape
    for path in range(states.shape[0]):
        state = cells(states, path * states.shape[1])
        level = reached[path]
        for t in range(length // period):
            sample = cells(readings, (path * length + t * period) * dims)
            call(step, (cells(constants, 0), state, sample, size, index[path] + t * period + size - 1))
            for track in range(tracks):
                while level < levels and state[track] >= limits[level, track]:
                    passages[path, level] = age + t + 1
                    level += 1
            if level == levels:
                if not restart:
                    break
                level = 0
                for track in range(tracks):
                    state[track] = starts[track]
        reached[path] = level


class Paths:
    """Charts in lock step. `levels` are rising fractions of the limits, at which to note first passages.

    `source` makes the in-control readings that come before the change.
    """

    def __init__(
        self, program: Program, source: Sampler, rng: np.random.Generator, count: int, levels: Floats
    ) -> None:
        self.program, self.source, self.rng = program, source, rng
        self.period = program.size + program.skip
        self.constants = np.array([*program.constants, 0.0])
        self.limits = np.outer(levels, [track.limit for track in program.tracks])
        self.starts = np.array([track.start for track in program.tracks], dtype=float)
        self.states = np.tile(np.append(self.starts, np.zeros(program.memory)), (count, 1))
        self.memory = source.begin(rng, count)
        self.index = np.zeros(count, dtype=np.int64)
        self.reached = np.zeros(count, dtype=np.int64)
        self.passages = np.zeros((count, len(levels)), dtype=np.int64)
        #: Samples since the change, and values drawn in all.
        self.age = self.work = 0
        self.warm(source.lead, restart=True)

    def __len__(self) -> int:
        return self.index.size

    @property
    def stride(self) -> int:
        """Samples in the next block: few enough that little is drawn past a signal."""
        return max(1, min(max(4, self.age // 4), 4 * BLOCK // self._width, max(16, BLOCK // self._width)))

    @property
    def _width(self) -> int:
        return len(self) * self.period * self.program.dims

    def advance(self, source: Sampler, samples: int, *, restart: bool = False) -> Bools:
        """Chart `samples` more on every path, and say which have signalled."""
        block = Block(self.rng, samples * self.period, self.memory, self.index, self.age * self.period)
        readings: Floats = np.ascontiguousarray(source.draw(block), dtype=float)
        if readings.shape != (wanted := (len(self), block.length, self.program.dims)):
            raise ChartError(f"the chart's simulated readings have shape {readings.shape}, not {wanted}")
        _advance(
            self.program.step.address,
            self.constants,
            self.states,
            readings,
            self.index,
            self.program.size,
            self.period,
            self.limits,
            self.starts,
            restart,
            self.age,
            self.reached,
            self.passages,
        )
        self.index += block.length
        self.age += samples
        self.work += readings.size
        return np.asarray(self.reached == len(self.limits))

    def keep(self, rows: Ints) -> None:
        """Go on with these paths only. One named twice is cloned."""
        self.states, self.memory, self.index = self.states[rows], self.memory[rows], self.index[rows]
        self.reached, self.passages = self.reached[rows], self.passages[rows]

    def warm(self, samples: int, *, restart: bool) -> None:
        """Run in control for `samples`, and put the change after them.

        After a false alarm a path restarts, or else gives way to a clone of one that had none (the
        Fleming-Viot scheme), which leads to the law conditional on no alarm.
        """
        step = 1
        while self.age < samples:
            signalled = self.advance(self.source, min(step, self.stride, samples - self.age), restart=restart)
            self._replace(signalled)
            step = max(1, step // 2) if signalled.mean() > 0.05 else min(2 * step, BLOCK)
        self.age = 0

    def settle(self, *, restart: bool, budget: float) -> None:
        """Warm up until doubling the time no longer moves the mean of any statistic."""
        self.index += self.period * self.rng.integers(2**20, size=len(self))  # every phase of a cycle
        elapsed = WARM_UP[0] // 2
        self.warm(elapsed, restart=restart)
        while elapsed < WARM_UP[1] and 2 * self.work < budget:
            before = self.states[:, : self.starts.size].mean(0)
            self.warm(elapsed, restart=restart)
            tracks = self.states[:, : self.starts.size]
            if np.all(np.abs(tracks.mean(0) - before) <= 3 * tracks.std(0) * np.sqrt(2 / len(self)) + 1e-9):
                return
            elapsed *= 2
        raise ChartError(f"the chart is in no steady state after {elapsed:,} samples; use start=zero")

    def _replace(self, signalled: Bools) -> None:
        if signalled.all():
            raise ChartError("the chart signals at once in control, so it has no steady state")
        if signalled.any():
            rows = np.arange(len(self))
            rows[signalled] = self.rng.choice(rows[~signalled], signalled.sum())
            self.keep(rows)
