"""What a run reads, and its count of what could not be read."""

import os
import re
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import takewhile
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple

from streams.errors import UserError
from streams.formats.columns import Readings, Reject, Wanted
from streams.formats.files import FileOptions, read
from streams.formats.files.options import Caution, Note, Progress


class Dataset(NamedTuple):
    """A file, or a table in memory."""

    #: The `file` of a signal's `source`.
    name: str
    read: Callable[[FileOptions, Wanted, Note], Iterator[Readings]]
    #: False for a pipe.
    is_repeatable: bool = True


def existing(paths: Iterable[str]) -> list[str]:
    """Fail for a file that is missing now, and not after an hour on the files before it."""
    paths = list(paths)
    for path in paths:
        if path != "-" and not os.path.lexists(path):
            raise UserError(f"{path}: no such file")
    return paths


def file_dataset(path: str, progress: Progress | None = None) -> Dataset:
    """A file, or stdin for `-`."""

    def readings(options: FileOptions, wanted: Wanted, note: Note) -> Iterator[Readings]:
        return read(path, options, wanted, note=note, progress=progress)

    return Dataset(path, readings, path != "-" and Path(path).is_file())


def read_all(
    datasets: Iterable[Dataset], options: FileOptions, wanted: Wanted, note: Note
) -> Iterator[tuple[str, Readings]]:
    """The readings of each in turn, with its name. At the end, `note` gets a count of the rejects."""
    counts = Counter[str]()
    examples: dict[str, str] = {}
    for dataset, batches in _in_turn(list(datasets), options, wanted, note):
        for readings in batches:
            counts.update(map(attrgetter("reason"), readings.rejects))
            for reason in counts.keys() - examples.keys():
                examples[reason] = _told(next(each for each in readings.rejects if each.reason == reason))
            yield dataset.name, readings
    for reason, count in counts.most_common():
        note(Caution(f"not read: {count:,} {reason}, the first at {examples[reason]}"))


def _in_turn(
    datasets: list[Dataset], options: FileOptions, wanted: Wanted, note: Note
) -> Iterator[tuple[Dataset, Iterator[Readings]]]:
    """Files that all have dates go in the order in which they begin, and what they share is read once."""
    # Imported here, as `read` does, so that `shiftwatch --help` does not load Arrow.
    from streams.formats.files.readings.order import FIRST_DATE
    from streams.formats.files.readings.overlap import Opening, Overlap, labelled, labels, namesakes

    def first_of(at: int) -> Readings:
        return next(filter(len, datasets[at].read(options, wanted, lambda line: None)))

    is_log = len(datasets) > 1 and all(dataset.is_repeatable for dataset in datasets)
    firsts = map(first_of, range(len(datasets) if is_log else 0))
    openings = list(takewhile(lambda each: each.start > FIRST_DATE, map(Opening.of, firsts)))
    starts = [each.start for each in openings]
    if len(starts) < len(datasets):
        yield from ((dataset, dataset.read(options, wanted, note)) for dataset in datasets)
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
        batches = datasets[at].read(options, wanted, note)
        batches = map(partial(labelled, names[at]), batches) if at in names else batches
        yield datasets[at], map(overlap.new, batches)
    if overlap.left_out:
        note(f"{overlap.left_out:,} readings repeat those of an earlier file, and are left out")


def _told(reject: Reject) -> str:
    """A reject's cause and place, with its row as a signal's `source` counts rows."""
    row = f"row {reject.record}"
    return reject.detail if re.search(rf" {row}\b", reject.detail) else f"{reject.detail} ({row})"
