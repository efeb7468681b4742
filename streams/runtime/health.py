"""Health is progress: each kind of work has a time within which it must finish."""

import math
import time
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from monitors import compiling

#: Seconds that a call on Kafka may go on failing. A cluster replaces a lost broker in about ten.
FAILOVER = 20.0
#: Seconds of compiling in all. Even a slow machine takes a fraction of this, so more is a hang.
_TO_COMPILE = 1200.0


@dataclass(eq=False)
class Deadline:
    """`what` must happen `within` so many seconds. `cause` is why it has not, and how to mend that."""

    what: str
    within: float
    since: float = field(default_factory=lambda: time.monotonic())
    cause: str = ""


class Health:
    """Deadlines, by what is being waited for."""

    def __init__(self) -> None:
        self._deadlines: dict[Hashable, Deadline] = {}
        self._postponed_at, self._compiled = -math.inf, compiling.seconds()

    def expect(self, what: str, within: float, since: float | None = None) -> None:
        """`what` must happen within so many seconds of `since`, or of now. It replaces the last deadline."""
        self._deadlines[what] = Deadline(what, within, time.monotonic() if since is None else since)

    def lacks(self, what: str, cause: str, within: float = 0.0) -> None:
        """There is no going on without `what`. Its time runs from the first call until it is forgotten."""
        self._deadlines.setdefault(what, Deadline(what, within)).cause = cause

    def postpone(self) -> None:
        """Start the time of each deadline afresh, as other work holds it up, unless it is known to fail."""
        self._postponed_at = time.monotonic()

    def forget(self, what: str) -> None:
        self._deadlines.pop(what, None)

    @contextmanager
    def doing(self, what: str, within: float) -> Iterator[Deadline]:
        """The block must end within so many seconds."""
        deadline = Deadline(what, within)
        self._deadlines[deadline] = deadline
        try:
            yield deadline
        finally:
            del self._deadlines[deadline]

    def problems(self, grace: float = 0.0) -> list[str]:
        """What is overdue by more than `grace` seconds, and first that whose cause is known.

        Compiling is work too, and holds up all the rest.
        """
        if self._compiled < (compiled := min(compiling.seconds(), _TO_COMPILE)):
            self._compiled = compiled
            self.postpone()
        now = time.monotonic()
        overdue: dict[str, str] = {}
        for each in sorted(self._deadlines.copy().values(), key=lambda each: (not each.cause, each.since)):
            if (
                now - (each.since if each.cause else max(each.since, self._postponed_at))
                > each.within + grace
            ):
                cause = f": {each.cause}" if each.cause else ""
                overdue.setdefault(each.what, f"has waited {now - each.since:.0f} s for {each.what}{cause}")
        return list(overdue.values())
