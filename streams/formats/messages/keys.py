"""What is worked out from a record's key, which a topic repeats."""

from collections.abc import Callable, Hashable
from functools import lru_cache
from typing import Any

from streams.formats.columns import Records

_MOST_KEYS, _LONGEST_KEY = 200_000, 512


@lru_cache(maxsize=16)
def _known(purpose: Hashable) -> dict[bytes, Any]:
    return {}


def for_keys(purpose: Hashable, function: Callable[[int], Any], records: Records) -> list[Any]:
    """`function` of each record's index. Only `purpose` and the key, or none if empty, may decide it."""
    known, keys = _known(purpose), records.keys.listed()
    found = list(map(known.get, keys))
    for index, key in enumerate(keys) if None in found else ():
        if found[index] is None:
            found[index] = function(index) if (answer := known.get(key)) is None else answer
            if len(known) >= _MOST_KEYS:
                known.clear()
            if len(key) <= _LONGEST_KEY:
                known[key] = found[index]
    return found
