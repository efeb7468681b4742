"""A row as it is stored: named blocks of cells, so that a later release can add, drop or move one."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from monitors.arrays import Floats, Ints
from monitors.bank.layout import HEADER, HEADER_NAMES, Layout
from monitors.errors import ChartError

#: The name of each block and its width in cells, in order.
Blocks = dict[str, int]


class Saved(NamedTuple):
    """The whole state of some streams."""

    blocks: Blocks
    #: One a stream.
    rows: Floats
    #: What the streams that are learning have gathered, end to end, and how many cells are each one's.
    scratch: Floats
    lengths: Ints


def model_blocks(dims: int, cells: int) -> Blocks:
    """The parts of a baseline's model."""
    return {"mean": dims, "sd": dims, "flags": 1, "transform": cells - 2 * dims - 1}


def blocks_of(at: Layout, extras: Mapping[str, int]) -> Blocks:
    """The blocks of a row today."""
    body = list(body_blocks(at).items())
    body.insert(list(dict(body)).index("mean"), ("levelling", at.model_at - at.levelling_at))
    return dict.fromkeys(HEADER_NAMES, 1) | dict(body) | dict(extras)


def places_of(blocks: Blocks) -> dict[str, slice]:
    """Where each block is in a row."""
    ends = np.cumsum(list(blocks.values())).tolist()
    return {name: slice(end - width, end) for (name, width), end in zip(blocks.items(), ends, strict=True)}


def converted(saved: Saved, blocks: Blocks, fresh: Floats) -> Floats:
    """The saved rows, laid out as `blocks`. A block that was not saved is as in the rows `fresh`."""
    if saved.rows.shape != (len(fresh), sum(saved.blocks.values())):
        raise ChartError(f"saved rows of shape {saved.rows.shape} do not fit their blocks and streams")
    if list(saved.blocks.items()) == list(blocks.items()):
        return saved.rows
    rows, was = fresh.copy(), places_of(saved.blocks)
    for name, place in places_of(blocks).items():
        if name in was:
            if saved.blocks[name] != blocks[name]:
                raise ChartError(f"the saved {name} has {saved.blocks[name]} cells, not {blocks[name]}")
            rows[:, place] = saved.rows[:, was[name]]
    return rows


def body_blocks(at: Layout) -> Blocks:
    """The blocks that a chart and its baseline have."""
    return {
        "tracks": at.memory_at - HEADER,
        "memory": at.evidence_at - at.memory_at,
        "evidence": at.sample_at - at.evidence_at,
        "sample": at.levelling_at - at.sample_at,
        **model_blocks(at.dims, at.extras_at - at.model_at),
    }
