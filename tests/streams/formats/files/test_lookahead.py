"""Reading ahead changes neither what is said nor when, and progress follows what was dealt with."""

import threading

import numpy as np
import pyarrow as pa
import pyarrow.parquet
import pytest

from streams.errors import UserError
from streams.formats.columns import Readings, Spans, Wanted
from streams.formats.files import FileOptions
from streams.formats.files.containers import arrow, opening
from streams.formats.files.readings import order
from streams.offline.inputs import Dataset, Lookahead, file_dataset


def test_notes_and_an_error_keep_their_places_among_the_batches():
    seen, threads = [], set()

    def read(options, wanted, note):
        for number in range(9):
            threads.add(threading.current_thread())
            note(f"before {number}")
            yield Readings(Spans.of([b"a"]), *np.full((3, 1), number))
        note("last")
        raise UserError("cut short")

    ahead = Lookahead([Dataset("a", read)], FileOptions(), Wanted(), seen.append)
    with pytest.raises(UserError, match="cut short"):
        seen.extend(int(readings.values[0]) for _, readings in ahead)
    assert seen == [*(each for number in range(9) for each in (f"before {number}", number)), "last"]
    assert [thread.is_alive() for thread in threads - {threading.current_thread()}] == [False]


@pytest.mark.parametrize("way", ["in order", "newest first", "two files", "parquet"])
def test_progress_is_the_share_that_was_taken_however_far_it_has_read(tmp_path, monkeypatch, way):
    monkeypatch.setattr(opening, "BLOCK_BYTES", 16_000)
    monkeypatch.setattr(arrow, "_BLOCK_CELLS", 2000)
    monkeypatch.setattr(order, "_BATCH", 1000)
    times = np.arange(20_000)[:: -1 if way == "newest first" else 1] + 1_767_225_600
    paths, told, taken = [], [], 0
    for number, own in enumerate(np.split(times, [5000] if way == "two files" else [])):
        paths.append(path := tmp_path / str(number))
        if way == "parquet":
            pyarrow.parquet.write_table(pa.table({"time": own, "a": np.ones(len(own))}), path)
        else:
            path.write_text("time,a\n" + "".join(f"{time},1.25\n" for time in own))
    datasets = [file_dataset(str(path)) for path in paths]
    ahead = Lookahead(datasets, FileOptions(), Wanted(), print, lambda work, done: told.append(done))
    assert sum(map(len, ahead.peek())) == len(times)
    assert told == [None]
    for _, readings in ahead:
        assert told[-1] == pytest.approx(taken / len(times), abs=0.07)
        taken += len(readings)
    assert told[-1] == 1
