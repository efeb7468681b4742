"""The command, noting when each step ends: `python -m benchmarks.worker.timed FILE run CONFIG`."""

import sys
import time
from pathlib import Path

from streams.cli.main import main
from streams.worker.processor import Processor


def note_steps(notes):
    """Each line has the readings so far, the time, and the CPU time of the thread that charts."""
    steps = Processor.steps

    def noted(self, chunk):
        for output in steps(self, chunk):
            print(self.pipeline.tally.readings, time.monotonic(), time.thread_time(), file=notes, flush=True)
            yield output

    Processor.steps = noted


if __name__ == "__main__":
    with Path(sys.argv.pop(1)).open("w") as file:
        note_steps(file)
        main()
