"""The stage that drops a reading which repeats, in time and value, one of its stream's latest."""

import numpy as np

from monitors.arrays import NO_TIME, Bools, Floats, Ints
from monitors.bank import Bank
from monitors.jit import kernel
from streams.pipeline.flow import Flow
from streams.pipeline.state.register import USED, Register

REMEMBERED = 16
#: A ring's next place, and digests of the latest readings.
BLOCKS = {"latest_readings": 1 + REMEMBERED}
REGISTER_WIDTH = 2 + REMEMBERED


@kernel
def _mark_new(rings: Floats, streams: Ints, times: Ints, bits: Ints, new: Bools) -> None:
    for i in range(len(streams)):
        digest = times[i]
        for component in range(bits.shape[1]):
            digest = (digest * 0x2545F4914F6CDD1D ^ bits[i, component]) * 0x2545F4914F6CDD1D
            digest ^= digest >> 32 & 0xFFFFFFFF
        mark, stream = float(digest & (1 << 52) - 1) + 1, streams[i]
        for place in range(1, REMEMBERED + 1):
            new[i] &= rings[stream, place] != mark or times[i] == NO_TIME
        if new[i]:
            place = int(rings[stream, 0])
            rings[stream, 1 + place], rings[stream, 0] = mark, (place + 1) % REMEMBERED


def drop_duplicates(bank: Bank, flow: Flow) -> Flow:
    new, bits = np.ones(len(flow), np.bool_), flow.values.reshape(len(flow), -1).view(np.int64)
    _mark_new(bank.extra("latest_readings"), flow.streams, flow.times, bits, new)
    return flow.keep(new, "duplicate")


def unseen(seen: Register, flow: Flow, among: Bools) -> Bools:
    """Those `among` the readings that repeat none, by a register. It serves before a join mixes sources."""
    rows = seen.enrol(np.where(among, flow.keys, -1))
    at = np.flatnonzero(rows >= 0)
    rows, streams = np.unique(rows[at], return_inverse=True)
    rings, new = np.nan_to_num(seen.cells[rows, USED + 1 :]), np.ones(len(at), np.bool_)
    _mark_new(rings, streams, flow.times[at], flow.values[at, None].view(np.int64), new)
    seen.cells[rows, USED + 1 :], seen.changed[rows] = rings, True
    if flow.clock is not None:
        seen.cells[rows[streams], USED] = flow.clock[at] // 1000
    flow.tally.rejected["duplicate"] += int(np.count_nonzero(~new))
    kept = among.copy()
    kept[at] = new
    return kept
