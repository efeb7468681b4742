"""Fuzz the readers of Kafka messages: `python -m tests.fuzz.messages json|influx|general -max_total_time=60`.

No input may raise or hang, and the scanner must give what the general reader gives. Machine code reports no
coverage, so run it three ways: as it is; with NUMBA_BOUNDSCHECK=1 and a NUMBA_CACHE_DIR of its own, which
catches a bad index; and with NUMBA_DISABLE_JIT=1, which lets the kernels' branches guide the search.
"""

import random
import sys
import tempfile
from itertools import product
from pathlib import Path

import atheris
import numba
import numpy as np

# numba compiles from bytecode, so kernels can be instrumented only when it is switched off.
_KERNELS = ("tape", "text", "numbers", "clock", "json_tokens", "line_tokens", "emit")
_COMPILED = [f"streams.formats.messages.scan.{name}" for name in _KERNELS if not numba.config.DISABLE_JIT]
with atheris.instrument_imports(include=["streams"], exclude=_COMPILED):
    from streams.formats.messages.scan import tape

    if numba.config.DISABLE_JIT:  # numpy's nearest to numba's records and wrapping integers
        tape.TOKEN, mix = np.dtype((np.record, tape.TOKEN)), tape.mix
        tape.mix = lambda value, byte: mix(np.int64(value), byte)
        np.seterr(over="ignore")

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
