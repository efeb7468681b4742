"""`capability --report`: each stream's histogram against its specification, as one static HTML file."""

import math
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

import numpy as np

from monitors.arrays import Floats
from monitors.capability import Capability, stability_panels, subgroups
from monitors.charts.panels import Panel
from streams.errors import UserError
from streams.views.assets import text_of

_WIDTH, _LEFT, _RIGHT = 1000, 20, 980
_TOP, _BOTTOM = 28, 290
_MOST_BARS, _MOST_POINTS, _MOST_DOTS = 60, 1000, 200
_PAGE = """<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>Process capability · shiftwatch</title>
<style>{style}</style>
</head>
<body><main><h1>Process capability</h1>{body}</main></body>
</html>
"""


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
    body = _warnings(notes) + "".join(_section(*each) for each in streams)
    try:
        page = _PAGE.format(style=text_of("theme.css") + text_of("capability.css"), body=body)
        path.write_text(page, encoding="utf-8", newline="\n")
    except OSError as error:
        raise UserError(f"--report: cannot write {path}: {error.strerror}") from None


def _section(name: str, readings: Floats, found: Capability) -> str:
    panels = stability_panels(subgroups(readings.ravel(), found.n), found.sd_within)
    return (
        f'<section class="card"><h2>{escape(name)}</h2><p class="dim">{headline(found)}</p>'
        f"{_warnings(found.warnings)}{_histogram(readings[~np.isnan(readings)], found)}"
        f'<div class="tables">{_table(index_rows(found))}{_table(share_rows(found))}</div>'
        '<h3>Stability</h3><p class="dim">A stable process crosses these limits in one record of 100.</p>'
        f"{''.join(_control_chart(each, found.sd_within / 100) for each in panels)}</section>"
    )


def _warnings(lines: Iterable[str]) -> str:
    return "".join(f'<p class="warning">{escape(line[0].upper() + line[1:])}.</p>' for line in lines)


def _table(rows: list[dict[str, str]]) -> str:
    head = "".join(f"<th>{name}</th>" for name in rows[0])
    lines = ("".join(f"<td>{escape(cell)}</td>" for cell in row.values()) for row in rows)
    return f"<table><tr>{head}</tr>{''.join(f'<tr>{line}</tr>' for line in lines)}</table>"


def bar_edges(values: Floats) -> Floats:
    """Each bar is a whole number of the gauge's steps wide, or some would hold more values than others."""
    low, span, step = values.min(), float(np.ptp(values)), float(np.diff(np.unique(values)).min())
    step = max(step, span * 1e-9)
    width = step * math.ceil(span / min(2 * len(values) ** (1 / 3) + 2, _MOST_BARS) / step)
    return np.asarray(low - step / 2 + width * np.arange(math.ceil((span + step) / width) + 1))


def _histogram(values: Floats, found: Capability) -> str:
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
        return np.asarray(_LEFT + (at - low) / (high - low) * (_RIGHT - _LEFT))

    def y(count: Floats | float) -> Floats:
        return np.asarray(_BOTTOM - count / tallest * (_BOTTOM - _TOP))

    parts = []
    for left, right, count in zip(edges, edges[1:], heights, strict=False):
        middle, tall = (left + right) / 2, max(_BOTTOM - float(y(count)), 1.5)
        out = middle < limits.get("LSL", -math.inf) or middle > limits.get("USL", math.inf)
        box = f'x="{x(left):.1f}" width="{max(float(x(right) - x(left)), 1):.1f}" y="{_BOTTOM - tall:.1f}"'
        if count:
            kind = "count out" if out else "count"
            parts.append(f'<rect class="{kind}" {box} height="{tall:.1f}"><title>{count:,}</title></rect>')
    for kind, sd in sds.items():
        parts.append(_path(kind, x(found.mean + sd * scores), y(area / sd * np.exp(-(scores**2) / 2))))
    for name, at in limits.items():
        parts.append(f'<path class="limit" d="M{x(at):.1f} {_TOP - 6}V{_BOTTOM}"/>')
        parts.append(f'<text class="limit middle" x="{x(at):.1f}" y="{_TOP - 12}">{name} {at:.12g}</text>')
    parts.append(f'<path class="centre" d="M{_LEFT} {_BOTTOM}H{_RIGHT}"/>')
    power = 10.0 ** math.floor(math.log10((high - low) / 8))
    spacing = next(power * times for times in (1, 2, 5, 10) if (high - low) / (power * times) <= 10)
    for at in np.arange(math.ceil(low / spacing), high / spacing) * spacing:
        parts.append(
            f'<text class="middle" x="{x(at):.1f}" y="{_BOTTOM + 18}">{_measured(at, spacing)}</text>'
        )
    parts.append(
        f'<text class="middle" x="{_WIDTH / 2}" y="{_BOTTOM + 42}">Normal curves: '
        '<tspan class="within">━ short-term sd</tspan>'
        '<tspan class="overall" dx="12">╍ overall sd</tspan></text>'
    )
    return _picture("Histogram of the readings against the specification", _BOTTOM + 52, parts)


def _control_chart(panel: Panel, digit: float) -> str:
    shown = np.flatnonzero(~np.isnan(panel.values))
    if len(shown) > _MOST_POINTS:  # the extremes of each stretch
        stretches = np.array_split(shown, _MOST_POINTS // 2)
        shown = np.unique(
            [part[end(panel.values[part])] for part in stretches for end in (np.argmin, np.argmax)]
        )
    values, right = panel.values[shown], _RIGHT - 110
    lines = {"UCL": panel.high[0], "CL": panel.centre[0], "LCL": panel.low[0]}
    lines = {name: at for name, at in lines.items() if not math.isnan(at)}
    low, high = min(values.min(), *lines.values()), max(values.max(), *lines.values())
    xs, ys = (
        np.interp(shown, (0, len(panel.values) - 1), (_LEFT, right)),
        np.interp(values, (low, high), (130, 30)),
    )
    parts = [f'<text x="{_LEFT}" y="16">{panel.title}</text>', _path("points", xs, ys)]
    for name, at in lines.items():
        kind, level = "centre" if name == "CL" else "limit", np.interp(at, (low, high), (130, 30))
        parts.append(f'<path class="{kind}" d="M{_LEFT} {level:.1f}H{right}"/>')
        parts.append(f'<text x="{right + 8}" y="{level + 4:.1f}">{name} {_measured(at, digit)}</text>')
    outside = (values < panel.low[shown]) | (values > panel.high[shown])
    for i in np.flatnonzero(outside | (len(shown) <= _MOST_DOTS)):
        parts.append(f'<circle class="{"out" * bool(outside[i])}" cx="{xs[i]:.1f}" cy="{ys[i]:.1f}" r="3"/>')
    return _picture(panel.title, 140, parts)


def _picture(label: str, height: int, parts: list[str]) -> str:
    return f'<svg viewBox="0 0 {_WIDTH} {height}" role="img" aria-label="{label}">{"".join(parts)}</svg>'


def _path(kind: str, xs: Floats, ys: Floats) -> str:
    return f'<path class="{kind}" d="M{"L".join(f"{x:.1f} {y:.1f}" for x, y in zip(xs, ys, strict=True))}"/>'


def _measured(value: float, digit: float) -> str:
    """`value` down to the place of `digit`."""
    return f"{round(value, -math.floor(math.log10(digit))) + 0.0:.14g}"


def _per_million(share: float) -> str:
    parts = share * 1e6
    return f"{parts:,.0f}" if parts >= 100 or not parts else f"{parts:.3g}" if parts >= 0.001 else "< 0.001"
