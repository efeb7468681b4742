"""Sending streams' state through the repartition topic, ahead of their readings, when their place changes."""

from collections.abc import Mapping
from hashlib import blake2b

import msgspec
import numpy as np

from monitors.arrays import Ints
from streams.kafka.pages import paginate
from streams.pipeline import editing
from streams.pipeline.batch import Where
from streams.pipeline.pipeline import Pipeline
from streams.pipeline.routing import homes_of
from streams.pipeline.state.parcels import Parcel, Piece
from streams.signals import Signal


def depart(
    pipeline: Pipeline,
    among: Mapping[str, Ints],
    here: int | None,
    partitions: int,
    sender: str,
    edition: int,
) -> dict[int, list[Piece]]:
    """Give up those of some rows of each monitor whose readings now go to another of so many `partitions`.

    `here` is this one's number among them, or None for a partition of a source.
    """
    source, leaving = pipeline.rules.source_of(pipeline.topic), {}
    for name, rows in among.items():
        runner = pipeline.runners[name]
        if here is not None or runner.resolved.route.gathers == "always" or (source and source.repartition):
            targets = homes_of(runner, rows) % partitions
            leaving[name] = {to: rows[targets == to] for to in np.unique(targets).tolist() if to != here}
    pieces = {}
    for to, parcels in editing.send_away(pipeline, leaving).items():
        data = msgspec.msgpack.encode(parcels)
        digest, pages = blake2b(data, digest_size=8).digest(), list(paginate([data]))
        pieces[to] = [Piece(sender, digest, edition, n, len(pages), page) for n, page in enumerate(pages)]
    return pieces


def receive(pipeline: Pipeline, piece: Piece, taken: Mapping[str, int]) -> None:
    """Put a piece in the inbox, unless it is a copy. `taken` has the senders whose parcels were opened."""
    if piece.sender not in taken and piece not in pipeline.inbox:
        pipeline.inbox.append(piece)
        pipeline.reshaped = True


def arrive(pipeline: Pipeline, edition: int, taken: dict[str, int], where: Where) -> list[Signal]:
    """Open the parcels that are whole, and were sent under a config that is in force here too."""
    signals = []
    for last in [each for each in pipeline.inbox if each.number + 1 == each.of and each.edition <= edition]:
        own = [each for each in pipeline.inbox if (each.sender, each.digest) == (last.sender, last.digest)]
        if len(own) == last.of:
            taken[last.sender] = last.edition
            pipeline.inbox = [each for each in pipeline.inbox if each.sender != last.sender]
            data = b"".join(each.data for each in sorted(own, key=lambda each: each.number))
            for parcel in msgspec.msgpack.decode(data, type=list[Parcel]):
                signals += editing.take_in(pipeline, parcel, where)
    return signals
