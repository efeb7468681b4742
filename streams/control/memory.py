"""The cap on a worker's state. New streams are taken while what its partitions use is under it."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import cache, partial
from pathlib import Path

from streams.config.settings import Limits
from streams.pipeline.pipeline import Pipeline

#: A worker needs so many bytes for itself and the messages in hand, and so many times its state.
FIXED, COPIES = 700e6, 3.5
#: The share of a small container that the state gets, although that leaves less than `FIXED`.
_AT_LEAST = 0.05


def _limits_of_groups(root: Path) -> Iterator[int]:
    """Those of this process's control groups and their parents, of version 1 or 2."""
    groups = root / "proc/self/cgroup"
    for line in groups.read_text().splitlines() if groups.exists() else ():
        _, controllers, path = line.split(":", 2)
        name = "memory.limit_in_bytes" if controllers else "memory.max"
        for group in (Path(path), *Path(path).parents):
            with suppress(OSError, ValueError):  # it is not mounted here, or says "max"
                yield int((root / f"sys/fs/cgroup/{controllers}{group}" / name).read_text())


@cache
def default_cap(root: Path = Path("/")) -> float:
    """The bytes of state that fit in this container or machine."""
    limit = min([os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), *_limits_of_groups(root)])
    return max((limit - FIXED) / COPIES, _AT_LEAST * limit)


def cap_of(limits: Limits) -> float:
    """In bytes."""
    return limits.memory_mb * 1e6 if limits.memory_mb else default_cap()


class MemoryCap:
    """A worker fills only its `share` of the cap, so that it could take over the partitions of the others."""

    def __init__(self, held: Callable[[], Iterable[Pipeline]]) -> None:
        self.share = 1.0
        self._held = held

    def govern(self, pipeline: Pipeline) -> None:
        pipeline.room.free = partial(self._free, pipeline)

    def _free(self, asking: Pipeline) -> float:
        used = sum(pipeline.bytes_used for pipeline in {asking, *self._held()})
        return self.share * cap_of(asking.rules.limits) - used
