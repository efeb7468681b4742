"""Whether a baseline looks like what a textbook chart assumes: steady, independent and continuous."""

import numpy as np

from monitors.arrays import Floats, Ints
from monitors.baseline import moments
from monitors.baseline.base import Flag
from monitors.baseline.moments import SEGMENTS, Shape

#: Readings in a batch mean.
BATCH = 20
#: On public sensor data, nearly every stream beyond this ratio of long-run variance to variance broke the
#: budget of a textbook chart.
LONG_MEMORY = 2.0
#: A normal reading repeats this often when it is rounded to about 0.7 sd.
OFTEN_REPEATED = 0.2
#: A step must be this many sd to matter, and this many standard errors to be believed.
STEP_SIZE = 0.5
STEP_ERRORS = 6.0


def diagnose(shape: Shape, sums: Floats, variance: Floats) -> Ints:
    """The flags of each stream. `variance[stream, component]` is what a chart will take an item's to be."""
    from scipy.special import chdtri

    history = sums[:, shape.history_at : shape.reserve_at].reshape(len(sums), shape.width, -1)
    history = history[:, : variance.shape[1]]
    count = sums[:, moments.COUNT, None]
    size, explained = _best_step(shape, history[..., moments.SEGMENT_SUMS :], count[..., None])
    batches = max((shape.items - shape.reserve) // shape.batch, 1)
    squares = history[..., moments.BATCH_SQUARES] * shape.batch
    noise = np.maximum((squares - explained) / max(batches - 2, 1), variance - explained / count)
    step = (size**2 > STEP_SIZE**2 * variance) & (explained > STEP_ERRORS**2 * noise)
    freedom = max(batches - 1, 1)
    long_run = (squares - explained * step) / freedom
    memory = long_run > variance * max(LONG_MEMORY, chdtri(freedom, 1e-3) / freedom)
    coarse = history[..., moments.REPEATS] > OFTEN_REPEATED * count
    found = np.where(variance > 0, Flag.STEP * step + Flag.MEMORY * memory + Flag.COARSE * coarse, 0)
    flags: Ints = np.bitwise_or.reduce(found, axis=1)
    return flags


def _best_step(shape: Shape, segment_sums: Floats, count: Floats) -> tuple[Floats, Floats]:
    """The size of the step, at the edge of a segment, that explains most, and the squares explained."""
    running = np.cumsum(segment_sums, axis=2)
    before = np.minimum(np.arange(1, SEGMENTS) * shape.constants.per_segment, count)
    after = count - before
    size = (running[..., -1:] - running[..., :-1]) / np.maximum(after, 1) - running[..., :-1] / before
    explained = size**2 * before * after / count
    best = np.argmax(explained, axis=2)[..., None]
    return np.take_along_axis(size, best, 2)[..., 0], np.take_along_axis(explained, best, 2)[..., 0]
