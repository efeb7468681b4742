"""The three kinds of panel that the dashboards use, in one style."""

from collections.abc import Mapping
from string import ascii_uppercase
from typing import NamedTuple, TypeVar

from grafana_foundation_sdk.builders import common, dashboard, prometheus, stat, table, timeseries
from grafana_foundation_sdk.models import common as options
from grafana_foundation_sdk.models import dashboard as model
from grafana_foundation_sdk.models.prometheus import PromQueryFormat

P = TypeVar("P", stat.Panel, table.Panel, timeseries.Panel)

SOURCE = model.DataSourceRef("prometheus", "${datasource}")
_STREAM_PAGE = (
    "/d/shiftwatch-stream?${datasource:queryparam}&${job:queryparam}&${__url_time_range}"
    "&var-monitor=${__data.fields.monitor:percentencode}&var-stream=${__data.fields.stream:percentencode}"
)


class Column(NamedTuple):
    expr: str
    unit: str = "none"


def figure(
    title: str, about: str, expr: str, unit: str = "short", *, colour: str = "", above: float = 1
) -> stat.Panel:
    """One number as it is now. With a `colour`, it is green until it reaches `above`."""
    steps = [model.Threshold(None, "green"), model.Threshold(above, colour)]
    return (
        _titled(stat.Panel(), title, about, unit)
        .span(4)
        .height(4)
        .graph_mode(options.BigValueGraphMode.NONE)
        .reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]))
        .thresholds(_thresholds(steps if colour else [model.Threshold(None, "text")]))
        .with_target(_query(0, expr).instant())
    )


def plot(
    title: str,
    about: str,
    lines: Mapping[str, str],
    unit: str = "short",
    colours: Mapping[str, str] | None = None,
) -> timeseries.Panel:
    """`lines` maps legends to queries."""
    panel = (
        _titled(timeseries.Panel(), title, about, unit)
        .span(12)
        .height(8)
        .show_points(options.VisibilityMode.AUTO)
        .legend(common.VizLegendOptions().show_legend(True))
        .tooltip(common.VizTooltipOptions().mode(options.TooltipDisplayMode.MULTI))
    )
    for place, (legend, expr) in enumerate(lines.items()):
        panel.with_target(_query(place, expr).range().legend_format(legend))
    for name, colour in (colours or {}).items():
        panel.override_by_name(
            name, [model.DynamicConfigValue("color", {"mode": "fixed", "fixedColor": colour})]
        )
    return panel


def with_limit(panel: timeseries.Panel) -> timeseries.Panel:
    """Draw a line at 1."""
    steps = [model.Threshold(None, "green"), model.Threshold(1, "red")]
    line = common.GraphThresholdsStyleConfig().mode(options.GraphTresholdsStyleMode.DASHED)
    return panel.thresholds(_thresholds(steps)).thresholds_style(line).min(0).axis_soft_max(1.1)


def listing(title: str, about: str, columns: Mapping[str, Column], *, of_streams: bool = True) -> table.Panel:
    """A row for each label set as it is now, by the first column, highest first."""
    names = {f"Value #{ascii_uppercase[place]}": name for place, name in enumerate(columns)}
    if len(columns) == 1:  # Grafana numbers the values only if there are several queries
        names = {"Value": next(iter(columns))}
    tidy = {"excludeByName": {"Time": True}, "renameByName": names}
    panel = (
        _titled(table.Panel(), title, about, "none")
        .span(12)
        .height(8)
        .no_value("-")
        .with_transformation(model.DataTransformerConfig("merge", options={}))
        .with_transformation(model.DataTransformerConfig("organize", options=tidy))
        .sort_by([common.TableSortByFieldState().display_name(next(iter(columns))).desc(True)])
    )
    for place, (name, column) in enumerate(columns.items()):
        panel.with_target(_query(place, column.expr).instant().format(PromQueryFormat.TABLE))
        panel.override_by_name(name, [model.DynamicConfigValue("unit", column.unit)])
    if of_streams:
        links = [{"title": "Show this stream", "url": _STREAM_PAGE}]
        panel.override_by_name("stream", [model.DynamicConfigValue("links", links)])
    return panel


def _titled(panel: P, title: str, about: str, unit: str) -> P:
    return panel.title(title).description(about).unit(unit).datasource(SOURCE)


def _query(place: int, expr: str) -> prometheus.Dataquery:
    return prometheus.Dataquery().ref_id(ascii_uppercase[place]).expr(expr).datasource(SOURCE)


def _thresholds(steps: list[model.Threshold]) -> dashboard.ThresholdsConfig:
    return dashboard.ThresholdsConfig().mode(model.ThresholdsMode.ABSOLUTE).steps(steps)
