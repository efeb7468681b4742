"""Fuzz the readers of Kafka messages: `python -m tests.fuzz.messages json|influx|general -max_total_time=60`.

No input may raise or hang, and the scanner must give what the general reader gives. Machine code reports no
coverage, so run it three ways: as it is; with NUMBA_BOUNDSCHECK=1 and a NUMBA_CACHE_DIR of its own, which
catches a bad index; and with NUMBA_DISABLE_JIT=1, which lets the kernels' branches guide the search.
"""

import random
import sys
import tempfile
from pathlib import Path

import atheris
import numba
import numpy as np

# numba compiles from bytecode, so kernels can be instrumented only when it is switched off.
_COMPILED = [] if numba.config.DISABLE_JIT else ["streams.formats.messages.scan"]
with atheris.instrument_imports(include=["streams"], exclude=_COMPILED):
    from tests.streams.formats.messages import layouts
    from tests.streams.formats.messages.examples import EXAMPLES
    from tests.streams.formats.messages.generators import json_message, line_message
    from tests.streams.formats.messages.support import checked, records

TARGETS = {"json": layouts.JSON, "influx": layouts.INFLUX, "general": layouts.GENERAL}


def seeds(target):
    rng = random.Random(0)
    yield from (example.pairs([1.5])[0][1] for example in EXAMPLES.values())
    yield from ((line_message if target == "influx" else json_message)(rng).encode() for _ in range(50))


def main():
    target, *options = sys.argv[1:]
    np.seterr(over="ignore")  # the hash wraps on purpose

    def one_input(data):
        value, separator, key = data.partition(b"\xfe")
        batch = records([value], [key if separator else b"k"])
        for decode in TARGETS[target]:
            checked(decode, batch)

    one_input(b"")  # compiles the scanner, which must not count as a hang
    with tempfile.TemporaryDirectory() as corpus:
        for number, seed in enumerate(seeds(target)):
            Path(corpus, str(number)).write_bytes(seed)
        atheris.Setup([sys.argv[0], "-timeout=20", "-max_len=1000", *options, corpus], one_input)
        atheris.Fuzz()


if __name__ == "__main__":
    main()
