"""How far behind its log a partition is."""

import time

#: A partition that has read all that was in its log this many seconds ago is keeping up.
_KEEPING_UP = 10.0


class Pace:
    """A busy log's end keeps moving, so this notes one end at a time and waits until it is passed."""

    def __init__(self) -> None:
        #: Offsets between the position and the end.
        self.lag = 0
        #: On the monotonic clock: everything that was in the log then has been read.
        self.caught_up_at = time.monotonic()
        #: False until that has first been so.
        self.has_caught_up = False
        self._target: tuple[int, float] | None = None

    @property
    def keeping_up(self) -> bool:
        return time.monotonic() - self.caught_up_at <= _KEEPING_UP

    def note(self, position: int, end: int, age: float) -> bool:
        """Take an `end` that the broker gave `age` seconds ago. True if a recent end has been reached."""
        self.lag = max(0, end - position)
        latest = (end, time.monotonic() - age)
        if self._target is None or not self.lag:
            self._target = latest
        if position < self._target[0]:
            return False
        self.caught_up_at, self._target = self._target[1], latest
        self.has_caught_up = True
        return self.keeping_up
