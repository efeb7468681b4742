"""What a stage is: a step from one flow to the next. One that learns about streams has more to say."""

from collections.abc import Callable, Iterator
from typing import Any, Self

from monitors.arrays import Ints
from monitors.bank import Event
from monitors.findings import Finding
from streams.pipeline.flow import Flow

#: Events, each with its reading's place in the whole flow.
Found = list[tuple[int, Event]]
#: Sends a flow to the detectors.
Charting = Callable[[Flow], Found]


class Stage:
    """Only `__call__` is required. `rows` are streams' numbers in the bank, and `theirs` in another bank."""

    #: Whether it must see a flow that has none of the monitor's own readings.
    sees_empty = False

    def __call__(self, flow: Flow) -> Flow:
        raise NotImplementedError

    def chart(self, charting: Charting, flow: Flow) -> Found:
        """Take part in charting the flow that it last saw."""
        return charting(flow)

    def findings(self, row: int) -> list[Finding]:
        """What a person should know of a stream."""
        return []

    def relearn(self, rows: Ints) -> None:
        """Forget what it has learned of some streams."""

    def reset_level(self, rows: Ints) -> None:
        """Take the level of some streams' next readings as normal. Their alarms are still open."""

    def take_over(self, old: Self, rows: Ints, *, expire: bool) -> None:
        """Go on with what `old` knows of its `rows`, which become the first here. `old` is then spent."""

    def adopt(self, other: Self, theirs: Ints, rows: Ints) -> None:
        """Give `rows`, which are learning, a copy of what `other` knows of some of its own."""

    def save(self, *, full: bool) -> Iterator[Any]:
        """Its sections of a snapshot: all that it knows, or the changes since the last."""
        yield from ()

    def load(self, section: object) -> None:
        """Take in a section of a snapshot, if that is its own."""

    @property
    def reshaped(self) -> bool:
        """Whether only a full snapshot can record its changes."""
        return False

    @property
    def names_in_use(self) -> int:
        return 0

    @property
    def bytes_a_stream(self) -> int:
        """The memory that it takes for each stream."""
        return 0

    @property
    def bytes_to_learn(self) -> int:
        """The most that it takes besides, while the stream is learned."""
        return 0

    @property
    def fits(self) -> int:
        """How many models it has fitted, which shows that a long step is making progress."""
        return 0


class Step(Stage):
    """A stage that is a function of its `arguments` and the flow."""

    def __init__(self, function: Callable[..., Flow], *arguments: object) -> None:
        self._function, self._arguments = function, arguments

    def __call__(self, flow: Flow) -> Flow:
        return self._function(*self._arguments, flow)


class Placing(Step):
    """A step that does nothing to an ordinary number of a table, unless to find its stream."""
