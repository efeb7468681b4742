"""Health is progress: each kind of work has a time within which it must finish."""

import time
from collections.abc import Iterator
from contextlib import contextmanager


class Health:
    """Deadlines, by what is being waited for."""

    def __init__(self) -> None:
        self._deadlines: dict[str, tuple[float, float]] = {}

    def expect(self, what: str, within: float, since: float | None = None) -> None:
        """`what` must happen within so many seconds of `since`, or of now. It replaces the last deadline."""
        self._deadlines[what] = (time.monotonic() if since is None else since, within)

    def forget(self, what: str) -> None:
        self._deadlines.pop(what, None)

    @contextmanager
    def doing(self, what: str, within: float) -> Iterator[None]:
        """The block must end within so many seconds."""
        self.expect(what, within)
        try:
            yield
        finally:
            self.forget(what)

    def problems(self, grace: float = 0.0) -> list[str]:
        """What is overdue, by more than `grace` seconds."""
        now = time.monotonic()
        deadlines = list(self._deadlines.items())
        return [
            f"has waited {now - since:.0f} s for {what}"
            for what, (since, most) in deadlines
            if now - since > most + grace
        ]
