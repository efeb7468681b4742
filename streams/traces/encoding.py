"""A runner's trace as stored pages, and back."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from monitors.arrays import Floats, grown
from monitors.bank.trace import READING, Trace, width_of
from streams.pipeline.runner import MonitorRunner
from streams.pipeline.state.names import pack, unpack
from streams.traces.plot_topic import PlotPage, Traced

#: Bytes of points in one page, before it is compressed.
_PAGE = 480 << 10


def new_points(runner: MonitorRunner, saved: Floats) -> tuple[Floats, list[Traced]]:
    """The points from each stream's `saved` number of readings on, and the numbers that they reach."""
    kept, counts = runner.bank.trace, runner.bank.view.count.copy()
    saved = grown(saved, len(counts))
    rows = np.flatnonzero(kept.slots[: len(counts)] >= 0)
    pieces = []
    for row in rows[counts[rows] > saved[rows]].tolist():
        points = kept.read(row)
        if len(points := points[points[:, READING] >= saved[row]]):
            pieces.append((row, points[-(_PAGE // points[0].nbytes) :]))
    return counts, [_traced(runner, kept, some) for some in _by_page(pieces)]


def restore(runners: dict[str, MonitorRunner], pages: list[PlotPage]) -> None:
    """Give runners that have just been loaded the points of `pages`, up to where their state stands."""
    edition = max((page.edition for page in pages if page.completes), default=0)
    for name, runner in runners.items():
        width = width_of(runner.bank.layout)
        current = (page.traced for page in pages if page.edition >= edition)
        if own := [traced for traced in current if (traced.monitor, traced.width) == (name, width)]:
            _restore(runner, own)


def _restore(runner: MonitorRunner, own: list[Traced]) -> None:
    parts: dict[int, list[Floats]] = defaultdict(list)
    for traced in reversed(own):
        rows = runner.stream_index.rows(runner.stream_index.names.ids(unpack(*traced.keys)))
        lines = np.frombuffer(traced.cells, "<f8").reshape(traced.width, -1).T
        for row, points in zip(rows.tolist(), np.split(lines, np.cumsum(traced.counts)[:-1]), strict=True):
            if row >= 0 and (row in parts or len(parts) < own[-1].slots):
                parts[row].append(points)
    depth, counts = own[-1].depth, runner.bank.view.count
    kept = Trace.of(len(parts), depth, runner.bank.layout)._replace(slots=np.full(len(counts), -1))
    for slot, (row, some) in enumerate(parts.items()):
        points = np.concatenate(some)
        points = points[np.unique(points[:, READING], return_index=True)[1]]
        points = points[points[:, READING] < counts[row]][-depth:]
        kept.slots[row], kept.written[slot], kept.points[slot, : len(points)] = slot, len(points), points
    runner.bank.trace = kept


def _by_page(pieces: Iterable[tuple[int, Floats]]) -> Iterator[list[tuple[int, Floats]]]:
    page: list[tuple[int, Floats]] = []
    size = 0
    for row, points in pieces:
        if page and size + points.nbytes > _PAGE:
            yield page
            page, size = [], 0
        page.append((row, points))
        size += points.nbytes + 256  # with its name
    if page:
        yield page


def _traced(runner: MonitorRunner, kept: Trace, pieces: list[tuple[int, Floats]]) -> Traced:
    names = runner.stream_index.spans(np.array([row for row, _ in pieces]))
    cells = np.concatenate([points for _, points in pieces]).astype("<f8").tobytes(order="F")
    slots, depth, width = kept.points.shape
    return Traced(
        runner.monitor.name, pack(names), [len(each) for _, each in pieces], width, cells, slots, depth
    )
