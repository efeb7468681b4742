"""What is drawn of a stream: its readings, and the panels that its chart has on paper."""

import math

import numpy as np

from monitors.arrays import Floats, Ints
from monitors.charts import panels
from monitors.charts.base import Side
from streams.views.models import PanelView, Plot
from streams.views.points import Points


def plot_of(points: Points) -> Plot:
    """Every point, one a reading."""
    fields, expected = points.runner.monitor.fields, points.expected
    return Plot(
        reading=points.reading.tolist(),
        time=_listed(points.time / 1000),
        value=points.field(0).tolist(),
        tracks=_tracks(points, np.arange(len(points))),
        stride=points.stride,
        fields={name: points.field(place).tolist() for place, name in enumerate(fields) if place},
        expected=None if expected is None else _listed(expected),
    )


def panels_of(points: Points) -> list[PanelView]:
    """The subgroups' means, or whatever else the chart plots in the sensor's units. One point a sample."""
    bank, size = points.runner.bank, points.runner.bank.layout.size
    view = bank.view.copy([points.row])
    if not len(points) or not view.charting[0] or bank.layout.dims > 1 or points.is_driven:
        return []
    first, last = _samples(points, size)
    counts = last - first + 1
    places = np.minimum(first[:, None] + np.arange(size), len(points) - 1)
    samples = np.where(np.arange(size) < counts[:, None], points.field(0)[places], np.nan)
    model, lots = view.model(0), points.lot_sizes
    found = view.chart(0).panels(samples, model, None if lots is None else lots[last]) if len(first) else ()
    if not found and size > 1 and len(first):
        found = (panels.means(samples, model, math.nan),)

    outdated = points.reading[last] < points.baseline_from
    apart = np.diff(points.reading[last], prepend=points.reading[last][:1] - 1) > 1
    numbers = points.subgroup
    return [
        PanelView(
            title=panel.title,
            reading=points.reading[last].tolist(),
            time=_listed(points.time[last] / 1000),
            # A later panel of single readings is their moving range, which needs the reading before.
            value=_listed(np.where(apart & (place > 0 and size == 1), np.nan, panel.values)),
            centre=_listed(np.where(outdated, np.nan, panel.centre)),
            low=_listed(np.where(outdated, np.nan, panel.low)),
            high=_listed(np.where(outdated, np.nan, panel.high)),
            zones=panel.zones,
            tracks={} if place else _tracks(points, last),
            stride=points.stride + size + bank.layout.skip - 1,
            number=None if numbers is None else numbers[last].tolist(),
            size=None if numbers is None else counts.tolist(),
        )
        for place, panel in enumerate(found)
    ]


def _samples(points: Points, size: int) -> tuple[Ints, Ints]:
    """The places of each sample's first and last point, without any that is only partly here."""
    if (numbers := points.subgroup) is None:
        return np.arange(len(points)), np.arange(len(points))
    first = np.flatnonzero(np.diff(numbers, prepend=0))
    last = np.append(first[1:], len(numbers)) - 1
    whole = last - first + 1 == size
    whole[1:-1] = True
    whole[0] |= len(first) > 1 and points.reading[0] == 0
    kept = whole & (numbers[first] > 0)
    return first[kept], np.minimum(last, first + size - 1)[kept]


def _tracks(points: Points, places: Ints) -> dict[Side, list[float]]:
    return {side: shares[places].round(3).tolist() for side, shares in points.shares.items()}


def _listed(values: Floats) -> list[float | None]:
    return [None if math.isnan(value) else value for value in values.tolist()]
