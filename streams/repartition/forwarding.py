"""A source partition's remote readings, as records for the partitions of the repartition topic."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from streams.formats.columns import Records
from streams.pipeline.batch import Watermark
from streams.pipeline.routing import Remote
from streams.repartition.packing import Packer

#: A prime, so that it seldom falls in step with the streams.
_SAMPLE_EVERY = 61


def forward(
    remote: Sequence[Remote],
    origin: tuple[str, int, str],
    records: Records,
    partitions: int,
    marks: tuple[Watermark, Watermark] | None = None,
) -> dict[int, list[bytes]]:
    """The records for each partition, in order. `marks` say how far the source had got, before and after."""
    packed: dict[int, list[bytes]] = defaultdict(list)
    merged = [each for each in remote if each.route.by == "asset"]
    for each in remote:
        own = marks if each.route.by == "asset" else None
        if own and each is not merged[-1]:  # a mark speaks for every route, so only the last has the new one
            own = (own[0], own[0])
        packer = Packer(origin, records, each)
        # As `%` gives, which numpy takes several times as long over.
        targets = (each.homes - each.homes // partitions * partitions).astype(np.min_scalar_type(partitions))
        for target in range(partitions):
            home = each.needed & (targets == target)
            if len(at := np.flatnonzero(home if each.shared is None else home | each.shared)):
                packed[target] += packer.pack(at, None if each.shared is None else ~home, own)
    return dict(packed)


def busiest_share(remote: Sequence[Remote], partitions: int) -> float:
    """About the largest share of a source's readings that go to be merged on one partition."""
    shares = [0.0]
    for each in remote:
        if each.route.by == "asset":
            some = slice(None, None, _SAMPLE_EVERY)
            most = np.bincount(each.homes[some] % partitions, each.needed[some]).max()
            shares.append(
                (most + (0 if each.shared is None else each.shared[some].sum())) / len(each.homes[some])
            )
    return max(shares)
