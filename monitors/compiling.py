"""Whether this process is compiling kernels, which takes a while the first time after an install."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

NOTICE = "compiling for this machine, which takes a while the first time that each feature is used"

_lock = threading.Lock()
_depth = 0
_began = _spent = 0.0


def under_way() -> bool:
    """Whether any thread is compiling now. Loading a kernel from disk does not count."""
    return _depth > 0


def seconds() -> float:
    """The time that compiling has taken so far, which a timeout or an estimate should leave out."""
    with _lock:
        return _spent + (time.monotonic() - _began if _depth else 0.0)


@contextmanager
def spell() -> Iterator[None]:
    """Count the block as compiling. The first one is logged, and with no log set up that goes to stderr."""
    global _depth, _began, _spent
    with _lock:
        is_first = not _began
        _began = _began if _depth else time.monotonic()
        _depth += 1
    try:
        if is_first:
            logging.getLogger("shiftwatch").warning(NOTICE)
        yield
    finally:
        with _lock:
            _depth -= 1
            _spent += 0.0 if _depth else time.monotonic() - _began
