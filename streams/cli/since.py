"""The `--since` flag."""

import time
from datetime import UTC, datetime

from monitors.detector.durations import seconds
from streams.errors import UserError

SINCE_HELP = "A length of time back from now, such as 7d, or a time such as 2026-03-01T06:00 (UTC)."


def moment(text: str) -> int:
    """The time that `--since` names, in nanoseconds since 1970."""
    now = time.time()
    try:
        then = now - seconds(text)
    except ValueError:
        try:
            given = datetime.fromisoformat(text)
        except ValueError:
            raise UserError(
                f"--since {text!r} is neither a length of time, such as 7d or 90m, "
                "nor a time, such as 2026-03-01 or 2026-03-01T06:00+01:00"
            ) from None
        then = (given if given.tzinfo else given.replace(tzinfo=UTC)).timestamp()
    if then > now:
        raise UserError(f"--since {text!r} is in the future; a time that names no zone is in UTC")
    return round(max(then, 0) * 1e6) * 1000
