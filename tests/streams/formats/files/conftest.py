"""Writing a file and reading it back."""

from collections import Counter
from typing import NamedTuple

import numpy as np
import pytest

from monitors.arrays import NO_TIME
from streams.formats.columns import Wanted
from streams.formats.files import FileOptions, read
from streams.formats.files.containers import opening


class Result(NamedTuple):
    #: (stream, value, time as ISO text or None, data row)
    readings: list
    rejects: list
    notes: str
    context: dict

    @property
    def values(self):
        return [value for _, value, _, _ in self.readings]

    @property
    def streams(self):
        return list(dict.fromkeys(stream for stream, *_ in self.readings))

    @property
    def times(self):
        return [time for _, _, time, _ in self.readings]

    @property
    def reasons(self):
        return Counter(reject.reason for reject in self.rejects)


def iso(nanoseconds):
    if nanoseconds == NO_TIME:
        return None
    return str(np.datetime64(nanoseconds, "ns")).rstrip("0").rstrip(".")


@pytest.fixture(scope="session")
def load(tmp_path_factory):
    """Read content, or a file that exists, in blocks of `block` bytes."""
    scratch = tmp_path_factory.mktemp("files") / "data.csv"

    def run(content, wanted=None, block=opening.BLOCK_BYTES, **options):
        if isinstance(content, str | bytes):
            scratch.write_bytes(content.encode() if isinstance(content, str) else content)
            content = scratch
        notes, readings, rejects, context = [], [], [], {}
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(opening, "BLOCK_BYTES", block)
            for batch in read(str(content), FileOptions(**options), wanted or Wanted(), note=notes.append):
                names = [batch.streams[at].decode() for at in range(len(batch))]
                times = map(iso, batch.times.tolist())
                readings += zip(
                    names,
                    batch.values.tolist(),
                    times,
                    map(batch.row_of, batch.records.tolist()),
                    strict=True,
                )
                rejects += batch.rejects
                for name, cells in batch.context.items():
                    context.setdefault(name, []).extend(cells)
        return Result(readings, rejects, "\n".join(notes), context)

    return run
