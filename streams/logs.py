"""Logs on stderr: JSON lines for a collector, plain lines for a terminal. Quiet when all is well."""

import json
import logging
import sys
import time
from datetime import UTC, datetime

#: A library's message is shown once in this many seconds, since an outage repeats it many times a second.
_REPEAT_AFTER = 30.0
#: What aiokafka logs as errors when a group is first made, and when a revoke cancels a commit.
_ROUTINE = ("GroupCoordinatorNotAvailable", "_do_commit_offsets() done")


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        entry |= {
            key: getattr(record, key) for key in ("topic", "partition", "offset") if hasattr(record, key)
        }
        if record.exc_info:
            entry["error"] = self.formatException(record.exc_info)
        return json.dumps(entry)


class _Unrepeated(logging.Filter):
    def __init__(self) -> None:
        super().__init__()
        self._shown: dict[tuple[str, int], float] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        if any(words in record.getMessage() for words in _ROUTINE):
            return False
        place, now = (record.pathname, record.lineno), time.monotonic()
        if record.name != "shiftwatch" and now - self._shown.get(place, -_REPEAT_AFTER) < _REPEAT_AFTER:
            return False
        self._shown[place] = now
        return True


def configure(*, verbose: bool, plain: bool = False) -> None:
    """Our own news and the libraries' errors; with `verbose`, the libraries' news too."""
    handler = logging.StreamHandler()
    lines = logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%H:%M:%S")
    handler.setFormatter(lines if plain or sys.stderr.isatty() else _Json())
    if not verbose:
        handler.addFilter(_Unrepeated())
    logging.basicConfig(level=logging.INFO if verbose else logging.ERROR, handlers=[handler], force=True)
    logging.getLogger("shiftwatch").setLevel(logging.INFO)
