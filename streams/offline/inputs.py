"""What a run reads, and its count of what could not be read."""

import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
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
    for dataset in datasets:
        for readings in dataset.read(options, wanted, note):
            counts.update(map(attrgetter("reason"), readings.rejects))
            for reason in counts.keys() - examples.keys():
                examples[reason] = _told(next(each for each in readings.rejects if each.reason == reason))
            yield dataset.name, readings
    for reason, count in counts.most_common():
        note(Caution(f"not read: {count:,} {reason}, the first at {examples[reason]}"))


def _told(reject: Reject) -> str:
    """A reject's cause and place, with its row as a signal's `source` counts rows."""
    row = f"row {reject.record}"
    return reject.detail if re.search(rf" {row}\b", reject.detail) else f"{reject.detail} ({row})"
