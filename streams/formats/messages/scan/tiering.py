"""When to compile the scanner, which takes seconds the first time after an install."""

from functools import cache
from typing import Any

from monitors.compiler.cache import is_on_disk
from streams.formats.columns import Records

#: The general reader gets through this in a fraction of the compiler's time.
_SMALL_JOB_BYTES = 8 << 20


class Tiering:
    """Leaves a small job to the general reader, unless the tokenizer is already compiled."""

    def __init__(self, tokenizer: Any) -> None:
        self._due = bool(is_on_disk(tokenizer.py_func))
        self._seen = 0

    def is_due(self, records: Records) -> bool:
        """Whether to scan from now on. An empty batch says so, which lets a caller choose when to wait."""
        if not self._due:
            values = records.values
            self._seen += int((values.end - values.start).sum(where=values.start >= 0))
            self._due = self._seen > _SMALL_JOB_BYTES or not len(records)
        return self._due


#: One for each tokenizer in a process.
tiering = cache(Tiering)
