"""Another field of each reading's message. It has few values, so each is kept, and worked on, once."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import accumulate
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from monitors.arrays import Bools, Ints, Item

Scalar = str | float | bool | None


class Field:
    """Each reading has the place of its own among `values`, which may repeat. None stands for no value."""

    def __init__(self, values: list[Scalar], places: Ints) -> None:
        if len(values) > len(places):  # or a few readings that are held would keep their batch's values
            used, places = np.unique(places, return_inverse=True)
            values = [values[place] for place in used.tolist()]
        self.values, self.places = values, places

    @classmethod
    def of(cls, items: Iterable[Scalar]) -> Self:
        known: dict[tuple[Scalar, object], int] = {}  # True equals 1, and 0.0 equals -0.0
        places = [known.setdefault((item, type(item) if item else repr(item)), len(known)) for item in items]
        return cls([value for value, _ in known], np.array(places, np.int64))

    @classmethod
    def lacking(cls, count: int) -> Self:
        return cls([None], np.zeros(count, np.int64))

    def __len__(self) -> int:
        return len(self.places)

    def __getitem__(self, index: int) -> Scalar:
        return self.values[int(self.places[index])]

    def __iter__(self) -> Iterator[Scalar]:
        return map(self.values.__getitem__, self.places.tolist())

    def __repr__(self) -> str:
        return f"Field.of({list(self)})"

    @property
    def absent(self) -> Bools:
        """Which messages lacked it."""
        return self.each(lambda value: value is None, np.bool_)

    def take(self, at: Ints | slice) -> "Field":
        return Field(self.values, self.places[at])

    def each(self, function: Callable[[Scalar], Any], kind: type[Item]) -> NDArray[Item]:
        """`function` of each reading's value."""
        return np.array([function(value) for value in self.values], kind).take(self.places)


def taken(fields: Mapping[str, Field], at: Ints | slice) -> dict[str, Field]:
    """The fields of some of their readings."""
    return {name: field.take(at) for name, field in fields.items()}


def joined(parts: Sequence[tuple[Mapping[str, Field], int]]) -> dict[str, Field]:
    """The fields of runs of so many readings each, end to end. A run may lack a field that others have."""
    whole = {}
    for name in dict.fromkeys(name for fields, _ in parts for name in fields):
        own = [fields.get(name) or Field.lacking(count) for fields, count in parts]
        shifts = accumulate((len(field.values) for field in own), initial=0)
        places = np.concatenate([field.places + shift for field, shift in zip(own, shifts, strict=False)])
        whole[name] = Field([value for field in own for value in field.values], places)
    return whole
