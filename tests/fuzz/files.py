"""Fuzz the file readers: `python -m tests.fuzz.files -max_total_time=120` (needs the `fuzz` group).

Any bytes must give well-formed readings or a one-line UserError. The first byte picks the options, and the
second the size of a block.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import atheris
import numpy as np

with atheris.instrument_imports(include=["streams.formats.files"], enable_loader_override=False):
    from streams.formats.files import FileOptions, reader
    from streams.formats.files.containers import opening

from streams.errors import UserError
from streams.formats.columns import Wanted
from streams.formats.messages import REASONS, Source

OPTIONS = [
    FileOptions(),
    FileOptions(timezone="America/New_York", ignore=("a",)),
    FileOptions(decimal=",", date_order="dmy", columns=("a", "value")),
    FileOptions(header_line=2, separator="space", time_unit="excel"),
    FileOptions(header_line=0, time_column=("1", "2"), encoding="utf-16"),
    FileOptions(stream_column=("a",), value_column="b", time_unit="h"),
    FileOptions(source=Source(topic="t", stream="{sensor}", value="value", time="ts")),
]
WANTED = [Wanted(), Wanted(context=("b",), components=("a", "x"))]
SEEDS = [
    "time,a,b\n2026-01-01 10:00:00,1.5,NA\n2026-01-01T10:00:01+01:00,1e3,Bad Input\nTotal,3,4\n",
    'Report;;\nDate;Time;a\n;;°C\n01.02.2026;23:59:59,5;1.234,5\n13/02/26;1:00 PM;"(1,5)"\n',
    'sensor,ts,value,quality\n"p\n1",1767225600000,1,Good\np2,1767225600000000000,"1,234",Bad\n',
    "  1.0e-01  2\n  3  4\n" * 7 + "21.7 42\n",
    "t\ta\tb\n0\t1\tx\n46095.63155\t2\ty\n14 Mar 2026\t3\tz\nt\ta\tb\n",
    '{"sensor": "a", "value": 1, "ts": "2026-01-01"}\n[{"a": {"x": 2}, "b": null}]\n',
    '[{"bn": "o:", "n": "a", "t": -1, "v": 1}]\n{"values": [{"id": "a", "v": 1, "q": true, "t": 1}]}\n',
    "oven,line=1 a=71.25,b=2i 1773489600000000000\n",
]


def check(path, data):
    if len(data) < 2:
        return
    path.write_bytes(data[2:])
    opening.BLOCK_BYTES = 8 + 4 * data[1]
    options, wanted = OPTIONS[data[0] % len(OPTIONS)], WANTED[data[0] >> 7]
    last = 0
    try:
        for readings in reader.read_file(str(path), options, wanted, one_line, lambda done, total: None):
            columns = (readings.streams, readings.times, readings.records, *readings.context.values())
            assert {len(column) for column in columns} == {len(readings)}
            assert np.isfinite(readings.values).all()
            assert (np.diff(readings.records, prepend=last) >= 0).all()
            assert all(readings.streams[at].decode() for at in range(len(readings)))
            assert all(reject.reason in REASONS for reject in readings.rejects)
            last = readings.records[-1] if len(readings) else last
    except UserError as error:
        one_line(str(error))


def one_line(text):
    assert "\n" not in text, text


def main():
    warnings.simplefilter("error")
    with tempfile.TemporaryDirectory() as folder:
        path, corpus = Path(folder, "data"), Path(folder, "corpus")
        corpus.mkdir()
        for number, seed in enumerate(SEEDS):
            for choice in (*range(len(OPTIONS)), 133):
                data = bytes([choice, 255]) + seed.encode()
                check(path, data)  # kernels compile here, and not against the fuzzer's clock
                (corpus / f"{number}-{choice}").write_bytes(data)
        atheris.Setup([*sys.argv, "-timeout=20", "-max_len=400", str(corpus)], lambda data: check(path, data))
        atheris.Fuzz()


if __name__ == "__main__":
    main()
