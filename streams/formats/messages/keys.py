"""What is worked out from a record's key, which a topic repeats."""

from collections.abc import Callable
from typing import Any

from streams.formats.columns import Records

#: The cache begins again once its keys come to this, each counted with the cost of its entry.
_MOST_BYTES, _ENTRY_BYTES = 32 << 20, 128


class KeyCache:
    """Calls `function` with records and an index, once for each key. No key is taken as an empty one."""

    def __init__(self, function: Callable[[Records, int], Any]) -> None:
        self._function = function
        self._known: dict[bytes, Any] = {}
        self._size = 0

    def of(self, records: Records) -> list[Any]:
        if self._size > _MOST_BYTES:
            self._known, self._size = {}, 0
        known, keys = self._known, records.keys.listed()
        found = list(map(known.get, keys))
        for index in range(len(keys)) if None in found else ():
            if keys[index] not in known:
                known[keys[index]] = self._function(records, index)
                self._size += len(keys[index]) + _ENTRY_BYTES
            found[index] = known[keys[index]]
        return found
