"""Fuzz the readers of Kafka messages: `python -m tests.fuzz.messages json|influx|general -max_total_time=60`.

No input may raise or hang, and the scanner must give what the general reader gives. Machine code reports no
coverage, so only the general reader guides the search. Run it also with NUMBA_BOUNDSCHECK=1 and a
NUMBA_CACHE_DIR of its own, which catches a bad index.
"""

import random
import sys
import tempfile
from itertools import product
from pathlib import Path

import atheris

# numba compiles from bytecode, so kernels cannot be instrumented.
with atheris.instrument_imports(include=["streams"], exclude=["streams.formats.messages.scan"]):
    from tests.streams.formats.messages import layouts
    from tests.streams.formats.messages.examples import EXAMPLES
    from tests.streams.formats.messages.generators import json_message, line_message
    from tests.streams.formats.messages.support import checked, records

TARGETS = {"json": layouts.JSON, "influx": layouts.INFLUX, "general": layouts.GENERAL}


def seeds(target):
    rng = random.Random(0)
    yield from (example.pairs([1.5])[0][1] for example in EXAMPLES.values())
    yield from ((line_message if target == "influx" else json_message)(rng).encode() for _ in range(15))


def main():
    target, *options = sys.argv[1:]
    decoders = TARGETS[target]

    def one_input(data):
        """The first byte picks a source. The rest is a value, and perhaps 0xFE and a key."""
        value, separator, key = data[1:].partition(b"\xfe")
        checked(decoders[sum(data[:1]) % len(decoders)], records([value], [key if separator else b"k"]))

    one_input(b"")  # compiles the scanner, which must not count as a hang
    with tempfile.TemporaryDirectory() as corpus:
        for number, (choice, seed) in enumerate(product(range(len(decoders)), seeds(target))):
            Path(corpus, str(number)).write_bytes(bytes([choice]) + seed)
        atheris.Setup([sys.argv[0], "-timeout=20", "-max_len=1000", *options, corpus], one_input)
        atheris.Fuzz()


if __name__ == "__main__":
    main()
