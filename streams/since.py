"""A time in the past as people give it: "7d", or a date."""

import time
from datetime import UTC, datetime

from monitors.detector.durations import seconds
from streams.errors import UserError

SINCE_HELP = "A length of time back from now, such as 7d, or a time such as 2026-03-01T06:00 (UTC)."


def moment_of(text: str, name: str = "--since", *, in_the_past: bool = True) -> int:
    """The time that the flag or parameter `name` gives, in nanoseconds since 1970."""
    now = time.time()
    try:
        then = now - seconds(text)
    except ValueError:
        try:
            given = datetime.fromisoformat(text.strip())
            then = (given if given.tzinfo else given.replace(tzinfo=UTC)).timestamp()
        except (ValueError, OverflowError):
            raise UserError(
                f"{name} {text!r} is neither a length of time, such as 7d or 90m, "
                "nor a time, such as 2026-03-01 or 2026-03-01T06:00+01:00"
            ) from None
    if in_the_past and then > now:
        raise UserError(f"{name} {text!r} is in the future; a time that names no zone is in UTC")
    return round(max(then, 0) * 1e6) * 1000
