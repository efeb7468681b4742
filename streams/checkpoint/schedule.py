"""When to write checkpoints. All that one buys is a shorter replay, and most replays are quick."""

import math

#: The workers together write about this many bytes of state a second, and may save up for so many seconds.
_RATE, _SAVED_UP = 50e3, 40.0
#: Whatever it weighs, the state is written again after this many seconds. An alert fires at 120.
_LONGEST = 90.0
#: Or once a replay would take this many seconds, and so many times as long as the last checkpoints took.
_REPLAY, _WORTH = 5.0, 3.0


class Schedule:
    """Times are seconds on any one clock."""

    def __init__(self) -> None:
        self._paid_at = -math.inf
        self._took = 0.0

    def is_due(self, now: float, replay: float) -> bool:
        """`replay` is how long it would take to chart again what no checkpoint holds."""
        return now >= self._paid_at or replay >= max(_REPLAY, _WORTH * self._took)

    def note(self, began: float, now: float, size: int, share: float) -> None:
        """So many bytes have been written, by a worker that holds this `share` of the partitions."""
        paid_at = max(self._paid_at, now - _SAVED_UP) + size / (_RATE * share)
        self._paid_at, self._took = min(paid_at, now + _LONGEST), now - began
