"""What a run reads, and its count of what could not be read."""

import os
import re
import sys
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import count, groupby, takewhile
from pathlib import Path
from typing import NamedTuple

from streams.errors import UserError
from streams.formats.columns import Readings, Reject, Wanted
from streams.formats.files import FileOptions, read
from streams.formats.files.options import Caution, Note
from streams.wording import Progress, no_progress

#: The batches that are read ahead, and the readings of small files that are kept until their turn.
_AHEAD, _KEPT = 3, 3_000_000

#: What was said on the way to a batch; and the batch, what went wrong, or None at the end.
_Step = tuple[list[str], tuple[str, Readings] | Exception | None]


class Dataset(NamedTuple):
    """A file, or a table in memory."""

    #: The `file` of a signal's `source`.
    name: str
    read: Callable[[FileOptions, Wanted, Note], Iterator[Readings]]
    #: False for a pipe.
    is_repeatable: bool = True
    #: Its part in the work.
    size: int = 1


def file_dataset(path: str) -> Dataset:
    """A file, or stdin for `-`. One that is missing fails now, and not after an hour on those before it."""

    def readings(options: FileOptions, wanted: Wanted, note: Note) -> Iterator[Readings]:
        return read(path, options, wanted, note=note)

    if path != "-" and not os.path.lexists(path):
        raise UserError(f"{path}: no such file")
    is_file = path != "-" and Path(path).is_file()
    return Dataset(path, readings, is_file, max(Path(path).stat().st_size, 1) if is_file else 1)


class Lookahead:
    """The batches of each dataset in turn, with its name. None is held once it has been taken.

    Another thread reads files a few batches ahead. Its notes wait for their batch, and at the end they count
    the rejects. A batch is progress only once whoever took it comes back for the next.
    """

    def __init__(
        self,
        datasets: Sequence[Dataset],
        options: FileOptions,
        wanted: Wanted,
        note: Note,
        progress: Progress = no_progress,
    ) -> None:
        self._note, self._progress = note, progress
        self._said: list[str] = []
        self._batches = _batches(datasets, options, wanted, self._said.append)
        self._steps: deque[_Step | Future[_Step]] = deque()
        # A thread that waits on a pipe could not be ended.
        self._thread = ThreadPoolExecutor(1) if all(each.is_repeatable for each in datasets) else None
        progress("reading", None)

    def peek(self) -> Iterator[Readings]:
        """The batches that have not been taken, which stay for that."""
        for place in count():
            if (batch := self._at(place)) is None:
                return
            yield batch[1]

    def __iter__(self) -> Iterator[tuple[str, Readings]]:
        done = 0.0
        try:
            while batch := self._at(0):
                self._steps.popleft()
                self._read_ahead(len(self._steps) + 1)  # as many wait as were looked at, so it never idles
                name, share = Path(batch[0]).name, batch[1].done
                self._progress(name, share and done)
                yield batch
                self._progress(name, share and (done := share))
        finally:
            if self._thread:
                self._thread.shutdown(cancel_futures=True)

    def _at(self, place: int) -> tuple[str, Readings] | None:
        if place == len(self._steps):  # the first may sort a whole file, and so is where Ctrl-C can reach it
            self._steps.append(self._step())
        self._read_ahead(place + 1 + _AHEAD)
        step = self._steps[place]
        notes, batch = step.result() if isinstance(step, Future) else step
        while notes:
            self._note(notes.pop(0))
        if isinstance(batch, Exception):
            raise batch
        return batch

    def _read_ahead(self, steps: int) -> None:
        while self._thread and len(self._steps) < steps:
            self._steps.append(self._thread.submit(self._step))

    def _step(self) -> _Step:
        batch: tuple[str, Readings] | Exception | None
        try:
            batch = next(self._batches, None)
        except Exception as error:
            batch = error
        notes, self._said[:] = self._said[:], []
        return notes, batch


def _batches(
    datasets: Sequence[Dataset], options: FileOptions, wanted: Wanted, note: Note
) -> Iterator[tuple[str, Readings]]:
    """Their `done` is of all the datasets together."""
    counts, before, total = Counter[str](), 0, sum(each.size for each in datasets)
    examples: dict[str, str] = {}
    for dataset, batches in _in_turn(datasets, options, wanted, note):
        for readings in batches:
            for reject, alike in groupby(readings.rejects):
                counts[reject.reason] += len(list(alike))
                if reject.reason not in examples:
                    examples[reject.reason] = _told(reject)
            done = readings.done and (before + readings.done * dataset.size) / total
            yield dataset.name, replace(readings, rejects=[], done=done)
        before += dataset.size
    for reason, number in counts.most_common():
        note(Caution(f"not read: {number:,} {reason}, the first at {examples[reason]}"))


def _in_turn(
    datasets: Sequence[Dataset], options: FileOptions, wanted: Wanted, note: Note
) -> Iterator[tuple[Dataset, Iterator[Readings]]]:
    """Files that all have dates go in the order in which they begin, and what they share is read once."""
    # Imported here, as `read` does, so that `shiftwatch --help` does not load Arrow.
    from streams.formats.files.readings.order import FIRST_DATE
    from streams.formats.files.readings.overlap import Opening, Overlap, labelled, labels, namesakes

    small: dict[int, tuple[list[str], list[Readings]]] = {}
    room = _KEPT

    def first_of(at: int) -> Readings:
        """Finding its columns is most of the work of a small file, so that is kept whole."""
        nonlocal room
        if at in small:
            return next(filter(len, small[at][1]))
        said: list[str] = []
        batches, start = datasets[at].read(options, wanted, said.append), list[Readings]()
        while not (start and len(start[-1])):
            start.append(next(batches))
        if start[-1].done == 1 and (room := room - len(start[-1])) > 0:
            small[at] = said, [*start, *batches]
        return start[-1]

    def batches_of(at: int) -> Iterator[Readings]:
        said, batches = small.pop(at, None) or ([], datasets[at].read(options, wanted, note))
        for line in said:
            note(line)
        yield from batches

    is_log = len(datasets) > 1 and all(dataset.is_repeatable for dataset in datasets)
    firsts = map(first_of, range(len(datasets) if is_log else 0))
    openings = list(takewhile(lambda each: each.start > FIRST_DATE, map(Opening.of, firsts)))
    starts = [each.start for each in openings]
    if len(starts) < len(datasets):
        yield from zip(datasets, map(batches_of, count()), strict=False)
        return
    if starts != sorted(starts):
        note("the files are read in the order in which they begin")
    apart = namesakes(openings, first_of)
    names = dict(zip(apart, labels([datasets[at].name for at in apart]), strict=True))
    if names:
        note(
            f"{len(names)} files hold other values for the same streams and times, so each is taken for"
            f" its own sensors, and its streams begin with its name, as in '{names[apart[0]]}/'"
        )
    overlap, order = Overlap(), sorted(range(len(starts)), key=starts.__getitem__)
    for at, next_start in zip(order, [*sorted(starts)[1:], sys.maxsize], strict=False):
        overlap.begin(next_start)
        batches = map(partial(labelled, names[at]), batches_of(at)) if at in names else batches_of(at)
        yield datasets[at], map(overlap.new, batches)
    if overlap.left_out:
        note(f"{overlap.left_out:,} readings repeat those of an earlier file, and are left out")


def _told(reject: Reject) -> str:
    """A reject's cause and place, with its row as a signal's `source` counts rows."""
    row = f"row {reject.record}"
    return reject.detail if re.search(rf" {row}\b", reject.detail) else f"{reject.detail} ({row})"
