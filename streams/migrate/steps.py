"""What a step from one stored format to the next is. It sees plain data, as JSON or MessagePack gives it."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

Plain = dict[str, Any]
#: For a monitor of the snapshot being read: the named blocks of cells that its chart and baseline have.
BlocksOf = Callable[[str], dict[str, int]]


class Step(NamedTuple):
    """What it does not name is the same in both formats."""

    #: The sections of a full snapshot and its changes, in order. Each must be given on as soon as it can be.
    sections: Callable[[Iterator[Plain], BlocksOf], Iterator[Plain]] = lambda sections, blocks_of: sections
    #: The action of a command.
    action: Callable[[Plain], Plain] = lambda action: action
    #: A record of the repartition topic, given the routes of the monitors that read it.
    forwarded: Callable[[Plain, list[Plain]], list[Plain]] = lambda record, routes: [record]
