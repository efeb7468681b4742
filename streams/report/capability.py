"""`capability --report`: each stream's histogram against its specification, as one static HTML file."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from monitors.arrays import Floats
from monitors.capability import Capability, stability_panels, subgroups
from monitors.charts.panels import Panel
from streams.report import markup
from streams.views.assets import text_of

#: Heights are in pixels. Widths are in percent, so that a narrow screen shrinks no text.
_LEFT, _RIGHT = 1, 99
_TOP, _BOTTOM = 28, 250
_MOST_BARS, _MOST_POINTS, _MOST_DOTS, _MOST_TICKS = 60, 1000, 200, 7


def headline(found: Capability) -> str:
    """What was measured, and against what."""
    low, high = (None if limit is None else f"{limit:.12g}" for limit in (found.lsl, found.usl))
    wanted = f"{low} to {high}" if low and high else f"at least {low}" if low else f"at most {high}"
    groups = f" in subgroups of {found.n}" if found.n > 1 else ""
    mean = _measured(found.mean, found.sd_within / 100)
    return f"{found.readings:,} readings{groups}, mean {mean}, specification {wanted}"


def index_rows(found: Capability) -> list[dict[str, str]]:
    """The table of indices."""
    within, overall = f"{found.sd_within:.4g} short-term", f"{found.sd_overall:.4g} overall"
    indices = [("Cp", found.cp, within), ("Cpk", found.cpk, within)]
    indices += [("Pp", found.pp, overall), ("Ppk", found.ppk, overall)]
    interval = f"{100 * found.confidence:g}% interval"
    return [
        {
            "index": name,
            "value": f"{each.value:.3f}",
            interval: f"{each.low:.3f} to {each.high:.3f}",
            "sd": sd,
        }
        for name, each, sd in indices
        if each
    ]


def share_rows(found: Capability) -> list[dict[str, str]]:
    """The table of parts out of specification."""
    shares = {
        "expected, short-term": found.expected_within,
        "expected, overall": found.expected_overall,
        "observed": found.observed,
    }
    sides = ["below"] * (found.lsl is not None) + ["above"] * (found.usl is not None) + ["total"]
    return [
        {"parts per million out": name} | {side: _per_million(getattr(each, side)) for side in sides}
        for name, each in shares.items()
    ]


def write_capability(
    path: Path, streams: Sequence[tuple[str, Floats, Capability]], notes: Iterable[str]
) -> None:
    """A section for each stream's name, readings and figures."""
    frame = {"top": _TOP, "bottom": _BOTTOM}
    style, sections = text_of("theme.css") + text_of("capability.css"), [_section(*each) for each in streams]
    markup.write(path, markup.render("capability.html", style=style, notes=notes, sections=sections, **frame))


def _section(name: str, readings: Floats, found: Capability) -> dict[str, Any]:
    panels = stability_panels(subgroups(readings.ravel(), found.n), found.sd_within, three_sigma=True)
    return {
        "name": name,
        "headline": headline(found),
        "warnings": found.warnings,
        "histogram": _histogram(readings[~np.isnan(readings)], found),
        "tables": [index_rows(found), share_rows(found)],
        "unit": "subgroup" if found.n > 1 else "reading",
        "charts": [_control_chart(each, found.sd_within / 100) for each in panels],
    }


def bar_edges(values: Floats) -> Floats:
    """Each bar is a whole number of the gauge's steps wide, or some would hold more values than others."""
    low, span, step = values.min(), float(np.ptp(values)), float(np.diff(np.unique(values)).min())
    step = max(step, span * 1e-9)
    width = step * math.ceil(span / min(2 * len(values) ** (1 / 3) + 2, _MOST_BARS) / step)
    return np.asarray(low - step / 2 + width * np.arange(math.ceil((span + step) / width) + 1))


def _histogram(values: Floats, found: Capability) -> dict[str, Any]:
    """Where its parts go, in the units of the picture."""
    edges, sds = bar_edges(values), {"within": found.sd_within, "overall": found.sd_overall}
    heights = np.histogram(values, edges)[0]
    limits = {name: at for name, at in (("LSL", found.lsl), ("USL", found.usl)) if at is not None}
    reach = 4 * max(sds.values())
    ends = [edges[0], edges[-1], found.mean - reach, found.mean + reach, *limits.values()]
    margin = (max(ends) - min(ends)) * 0.06
    low, high = min(ends) - margin, max(ends) + margin
    scores = np.linspace(-4, 4, 121)
    area = len(values) * (edges[1] - edges[0]) / math.sqrt(2 * math.pi)
    tallest = 1.05 * max(heights.max(), area / min(sds.values()))

    def x(at: Floats | float) -> Floats:
        return np.asarray(_LEFT + (at - low) / (high - low) * (_RIGHT - _LEFT)).round(2)

    def y(count: Floats | float) -> Floats:
        return np.asarray(_BOTTOM - count / tallest * (_BOTTOM - _TOP))

    inside = (limits.get("LSL", -math.inf), limits.get("USL", math.inf))
    bars = [
        {
            "x": x(left),
            "width": max(round(float(x(right) - x(left)), 2), 0.1),
            "height": max(round(_BOTTOM - float(y(count)), 1), 1.5),
            "readings": count,
            "out": not inside[0] <= (left + right) / 2 <= inside[1],
        }
        for left, right, count in zip(edges, edges[1:], heights, strict=False)
        if count
    ]
    bell = area * np.exp(-(scores**2) / 2)
    spacing = _spacing(high - low)
    ticks = np.arange(math.ceil(low / spacing), high / spacing) * spacing
    return {
        "bars": bars,
        "curves": {kind: _path(x(found.mean + sd * scores), y(bell / sd)) for kind, sd in sds.items()},
        "limits": [(f"{name} {at:.12g}", x(at)) for name, at in limits.items()],
        "ticks": [(_measured(at, spacing), x(at)) for at in ticks],
    }


def _control_chart(panel: Panel, digit: float) -> dict[str, Any]:
    shown = np.flatnonzero(~np.isnan(panel.values))
    if len(shown) > _MOST_POINTS:  # the extremes of each stretch
        stretches = np.array_split(shown, _MOST_POINTS // 2)
        shown = np.unique(
            [part[end(panel.values[part])] for part in stretches for end in (np.argmin, np.argmax)]
        )
    values, count = panel.values[shown], len(panel.values)
    lines = {"UCL": panel.high[0], "CL": panel.centre[0], "LCL": panel.low[0]}
    lines = {name: at for name, at in lines.items() if not math.isnan(at)}
    low, high = min(values.min(), *lines.values()), max(values.max(), *lines.values())

    def y(at: Floats | float) -> Floats:
        return np.asarray(np.interp(at, (low, high), (108, 8))).round(1)

    def x(at: Floats | float) -> Floats:
        return np.asarray(np.interp(at, (1, count), (_LEFT, _RIGHT))).round(2)

    xs, ys, spacing = x(shown.astype(np.float64) + 1), y(values), max(round(_spacing(count)), 1)
    outside = (values < panel.low[shown]) | (values > panel.high[shown])
    return {
        "title": panel.title,
        "ticks": [(f"{at:,}", x(at)) for at in range(spacing, count + 1, spacing)],
        "path": _path(xs, ys),
        "lines": [(name, _measured(at, digit), y(at)) for name, at in lines.items()],
        "dots": [(xs[i], ys[i], outside[i]) for i in np.flatnonzero(outside | (len(shown) <= _MOST_DOTS))],
    }


def _spacing(span: float) -> float:
    """A round step of which there are few enough in `span` to be labelled on a phone."""
    power = 10.0 ** math.floor(math.log10(span / _MOST_TICKS))
    return next(power * times for times in (1, 2, 5, 10) if span / (power * times) <= _MOST_TICKS)


def _path(xs: Floats, ys: Floats) -> str:
    return "M" + "L".join(f"{x:.2f} {y:.1f}" for x, y in zip(xs, ys, strict=True))


def _measured(value: float, digit: float) -> str:
    """`value` down to the place of `digit`."""
    return f"{round(value, -math.floor(math.log10(digit))) + 0.0:.14g}"


def _per_million(share: float) -> str:
    parts = share * 1e6
    return f"{parts:,.0f}" if parts >= 100 or not parts else f"{parts:.3g}" if parts >= 0.001 else "< 0.001"
