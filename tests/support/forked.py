"""Workers forked from a process that has done their imports, which saves seconds at each start."""

import multiprocessing
import os
import subprocess
import sys

_context = multiprocessing.get_context("forkserver")
_context.set_forkserver_preload(["tests.support.preloaded"])


def _main(arguments, log):
    from streams.cli.main import main

    os.setsid()
    for stream in (1, 2):
        os.dup2(os.open(log, os.O_WRONLY | os.O_APPEND), stream)
    sys.argv = ["shiftwatch", *arguments]
    main()


class Forked:
    """The command line in a process group of its own, with as much of `Popen` as the tests use."""

    def __init__(self, arguments, log):
        self._process = _context.Process(target=_main, args=(list(map(str, arguments)), log))
        self._process.start()
        self.pid = self._process.pid

    def poll(self):
        return self._process.exitcode

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired("shiftwatch", timeout)
        return self.poll()
