"""The dashboards. After an edit, write their JSON with `python -m deploy.grafana.build`."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from grafana_foundation_sdk.builders import dashboard
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models import dashboard as model

from deploy.grafana.panels import SOURCE, Column, figure, listing, plot, with_limit

FOLDER = Path(__file__).with_name("dashboards")

JOB = 'job=~"$job"'
MONITORS = f'{JOB}, monitor=~"$monitor"'
WORKERS = f'{JOB}, instance=~"$instance"'
# Grafana's own escaping leaves double quotes as they are, so names go into PromQL's raw strings.
MONITOR = f"{JOB}, monitor=`${{monitor:raw}}`"
STREAM = f"{MONITOR}, stream=`${{stream:raw}}`"

_INCIDENT_PAGE = {"title": "Show this incident", "url": "${__data.fields.link:raw}", "targetBlank": True}

_ONE_MACHINE = {
    "title": "Show only this machine",
    "url": "/d/shiftwatch-machines?${datasource:queryparam}&${job:queryparam}"
    "&var-search=${__data.fields.asset:percentencode}",
}

STATE_COLOURS = {
    "in_control": "green",
    "alarm": "red",
    "stale": "orange",
    "unwatched": "dark-yellow",
    "learning": "blue",
    "paused": "purple",
    "idle": "gray",
    "flat": "light-green",
}


def fleet() -> dashboard.Dashboard:
    def count(state: str) -> str:
        return f'sum(shiftwatch_streams{{{MONITORS}, state=~"{state}"}})'

    def each(name: str, among: str = "") -> str:
        only = f" and on (monitor, stream) {among}" if among else ""
        return f"max by (monitor, stream) (shiftwatch_stream_{name}{{{MONITORS}}}){only}"

    alarmed, worst = each("alarm"), f"topk(20, {each('statistic_ratio')})"
    raised = f'sum(increase(shiftwatch_signals_total{{{MONITORS}, kind="alarm"}}[1h]))'
    budget = f"sum(increase(shiftwatch_expected_false_alarms_total{{{MONITORS}}}[1h]))"

    def incidents(state: str) -> str:
        return f'sum(max by (job, state) (shiftwatch_incidents{{{JOB}, state=~"{state}"}}))'

    paging = (
        f"max by (job, incident, asset, severity) (shiftwatch_incident{{{JOB}}}) * on (job, incident) "
        f"group_left (summary, link) topk by (job, incident) (1, shiftwatch_incident_info{{{JOB}}})"
    )

    def by_monitor(how: str, name: str, only: str = "") -> Column:
        return Column(f"{how} by (monitor) (shiftwatch_{name}{{{MONITORS}{only}}})")

    def audited(kinds: str) -> Column:
        audit = f'shiftwatch_audit_incidents{{{MONITORS}, verdict=~"{kinds}"}}'
        return Column(f"sum by (monitor) (max by (job, monitor, verdict) ({audit}))")

    step_in_sd = f"topk(20, {each('smallest_step')} / ({each('baseline_sd')} > 0))"
    verdicts = ("false", "real", "planned", "unjudged")
    panels = [
        figure("New incidents", "Open, and not acknowledged.", incidents("new"), colour="red").span(8),
        figure("Acknowledged", "Open, and seen by somebody.", incidents("acknowledged")).span(8),
        figure("Without a verdict", "Closed, and not judged.", incidents("unjudged")).span(8),
        listing(
            "Incidents that page",
            "Those that nobody has acknowledged. Of many that open together, the first few are listed.",
            {"paging": Column(paging)},
            of_streams=False,
        )
        .span(24)
        .override_by_name("incident", [model.DynamicConfigValue("links", [_INCIDENT_PAGE])]),
        plot(
            "Open incidents",
            "An incident is open while one of its alarms is.",
            {state: incidents(state) for state in ("new", "acknowledged")},
            colours={"new": "red", "acknowledged": "blue"},
        ).min(0),
        listing(
            "Alarms by verdict",
            "All that each monitor has raised, and the false ones that its budget allows.",
            {
                kind: Column(f'sum by (monitor) (shiftwatch_audit_alarms{{{MONITORS}, verdict="{kind}"}})')
                for kind in verdicts
            }
            | {"budgeted": Column(f"sum by (monitor) (shiftwatch_audit_budgeted{{{MONITORS}}})")},
            of_streams=False,
        ),
        listing(
            "Incidents beside the budget",
            "Under auto: the false incidents that were budgeted and expected, and those that were raised.",
            {
                "raised": audited(".+"),
                "not excused": audited("false|unjudged"),
                "budgeted": by_monitor("max", "audit_incidents_budgeted"),
                "expected": by_monitor("max", "audit_incidents_expected"),
            },
            of_streams=False,
        ),
        listing(
            "False incidents to expect",
            "Under auto. The forecast falls to the budget as the history grows to what is needed.",
            {
                "next day": by_monitor("sum", "forecast_incidents", ', within="1d"'),
                "next 30 days": by_monitor("sum", "forecast_incidents", ', within="30d"'),
                "budget for 30 days": by_monitor("sum", "forecast_budgeted", ', within="30d"'),
                "history": Column(by_monitor("avg", "history_seconds").expr, "s"),
                "history needed": Column(by_monitor("avg", "history_needed_seconds").expr, "s"),
            },
            of_streams=False,
        ),
        figure("In alarm", "Streams with an open alarm.", count("alarm"), colour="red"),
        figure("Silent", "Streams that have stopped sending.", count("stale"), colour="orange"),
        figure("Learning", "Streams that have no baseline yet.", count("learning")),
        figure("Unwatched", "Streams that could not raise an alarm.", count("unwatched"), colour="orange"),
        figure(
            "Monitors over budget",
            "Monitors with more alarms than their budgets and chance explain.",
            f"sum(max by (job, monitor) (shiftwatch_over_budget{{{MONITORS}}}))",
            colour="orange",
        ),
        figure(
            "Alarms not listed",
            "Alarms beyond web.stream_series. A worker's live page lists them all.",
            f'sum(shiftwatch_streams_hidden{{{MONITORS}, state="alarm"}})',
            colour="red",
        ),
        listing(
            "Alarms",
            "What moved, since when and by how much. An alarm stays for web.alarm_hold after it clears.",
            {
                "since": Column(f"1000 * {each('alarm_onset_timestamp_seconds')}", "dateTimeAsIso"),
                "baseline": Column(each("baseline_mean", alarmed)),
                "moved to": Column(each("alarm_mean")),
                "latest": Column(each("value", alarmed)),
                "baseline sd": Column(each("baseline_sd", alarmed)),
                "sd": Column(each("alarm_sd")),
            },
        ).span(24),
        plot(
            "Alarms an hour, beside the budget",
            "Alarms include the true ones. The budget is the false ones to expect if nothing changed.",
            {"alarms": raised, "budget": budget},
            colours={"alarms": "red", "budget": "gray"},
        ).min(0),
        plot(
            "Streams by state",
            "A stream is in one state at a time.",
            {"{{state}}": f"sum by (state) (shiftwatch_streams{{{MONITORS}}})"},
            colours=STATE_COLOURS,
        ).min(0),
        listing(
            "Nearest to their limits",
            "A chart raises an alarm at 100%.",
            {
                "share of limit": Column(worst, "percentunit"),
                "alarms": Column(each("alarms_raised", worst)),
                "budgeted": Column(each("alarms_budgeted", worst)),
            },
        ),
        listing(
            "Silent streams",
            "Streams that have stopped sending.",
            {"last heard": Column(f"1000 * {each('silent_since_timestamp_seconds')}", "dateTimeAsIso")},
        ),
        listing(
            "Unwatched streams",
            "Streams that could not raise an alarm. The live page says what to do.",
            {
                "unwatched": Column(
                    f"max by (monitor, stream, reason) (shiftwatch_stream_unwatched{{{MONITORS}}})"
                )
            },
        ),
        listing(
            "Least sensitive streams",
            "The lasting step that auto would catch 9 times in 10 within 200 readings.",
            {"in sd": Column(step_in_sd), "in its units": Column(each("smallest_step", step_in_sd))},
        ),
        listing(
            "Budget by monitor",
            "Alarms since the baselines were learned, and the false ones that the budget allows.",
            {
                name: Column(f"sum by (monitor) (shiftwatch_alarms_{name}{{{MONITORS}}})")
                for name in ("raised", "budgeted")
            },
            of_streams=False,
        ),
        plot(
            "Streams in doubt",
            "Streams whose false-alarm rate or sensitivity is not the designed one.",
            {"{{reason}}": f"sum by (reason) (shiftwatch_streams_in_doubt{{{MONITORS}}})"},
        ).min(0),
    ]
    return _board("fleet", [_choice("monitor", f"shiftwatch_streams{{{JOB}}}", many=True)], panels)


def machines() -> dashboard.Dashboard:
    def each(name: str, how: str = "max", by: str = "asset") -> str:
        return f"{how} by ({by}) (shiftwatch_asset_{name}{{{JOB}, asset=~`(?i).*${{search:regex}}.*`}})"

    def words(texts: Sequence[tuple[str, str]], first: int = 0) -> list[model.DynamicConfigValue]:
        values = {str(n): {"text": text, "color": colour} for n, (text, colour) in enumerate(texts, first)}
        return [
            model.DynamicConfigValue("mappings", [{"type": "value", "options": values}]),
            model.DynamicConfigValue("custom.cellOptions", {"type": "color-text"}),
        ]

    def count(test: str) -> str:
        return f"count({test}) or vector(0)"

    state, of_stream = each("attention"), "asset, monitor, stream"
    calm = [("in control", "green"), ("idle", "gray"), ("learning", "blue"), ("paused", "purple")]
    pressing = [("in doubt", "orange"), ("unwatched", "orange"), ("silent", "orange"), ("in alarm", "red")]
    trends = [("recovering", "green"), ("steady", "text"), ("getting worse", "red")]
    panels = [
        figure("In alarm", "Machines with an open alarm.", count(f"{state} == 7"), colour="red").span(6),
        figure(
            "Getting worse",
            "Machines whose incidents are growing.",
            count(f"{each('trend')} == 1"),
            colour="red",
        ).span(6),
        figure(
            "Need attention",
            "In alarm, silent, unwatched or in doubt.",
            count(f"{state} >= 4"),
            colour="orange",
        ).span(6),
        figure(
            "Not listed",
            "More that need attention, beyond web.stream_series. The live page lists them all.",
            f"max(shiftwatch_assets_hidden{{{JOB}}})",
            colour="red",
        ).span(6),
        listing(
            "Machines",
            "Each worker exports those that most need attention.",
            {
                "state": Column(state),
                "open incidents": Column(each("open_incidents")),
                "trend": Column(each("trend")),
                "streams unlike their peers": Column(
                    f"count by (asset) ({each('stream_apart', by=of_stream)})"
                ),
                "streams not really watched": Column(each("streams_not_watched", "sum")),
            },
            of_streams=False,
        )
        .span(24)
        .height(12)
        .override_by_name("state", words(calm + pressing))
        .override_by_name("trend", words(trends, -1))
        .override_by_name("asset", [model.DynamicConfigValue("links", [_ONE_MACHINE])]),
        listing(
            "Unlike their peers",
            "Streams that have always run apart from those of like machines, in the sensor's units.",
            {"above its peers": Column(each("stream_apart", by=of_stream))},
        ),
        listing(
            "Not really watched",
            "The worst few streams of each machine that could miss a fault.",
            {"not watched": Column(each("stream_not_watched", by=f"{of_stream}, state"))},
        ),
    ]
    search = dashboard.TextBoxVariable("search").default_value("").id("search").label("Search")
    return _board("machines", [search], panels)


def stream() -> dashboard.Dashboard:
    def of(name: str) -> str:
        return f"max(shiftwatch_stream_{name}{{{STREAM}}})"

    mean, sd = of("baseline_mean"), of("baseline_sd")
    panels = [
        figure("Latest reading", "For a vector, its first component.", of("value"), "none"),
        figure("Baseline", "The mean that the stream is held against.", mean, "none"),
        figure("Baseline sd", "The baseline's standard deviation.", sd, "none"),
        figure(
            "Changed since",
            "The estimated onset of the change behind the alarm.",
            f"1000 * {of('alarm_onset_timestamp_seconds')}",
            "dateTimeAsIso",
            colour="red",
        ).no_value("no alarm"),
        figure("Alarms", "Since the baseline was learned.", of("alarms_raised")),
        figure("Budgeted", "The false alarms allowed over the same readings.", of("alarms_budgeted"), "none"),
        plot(
            "Reading and baseline",
            "One reading a scrape, while the stream is among those exported. The live page has them all.",
            {
                "reading": of("value"),
                "baseline": mean,
                "+3 sd": f"{mean} + 3 * {sd}",
                "-3 sd": f"{mean} - 3 * {sd}",
                "mean at the alarm": of("alarm_mean"),
            },
            "none",
            {
                "reading": "blue",
                "baseline": "green",
                "+3 sd": "gray",
                "-3 sd": "gray",
                "mean at the alarm": "red",
            },
        )
        .span(24)
        .height(10),
        with_limit(
            plot(
                "Statistic as a share of its limit",
                "The chart raises an alarm at 100%. During an alarm the statistic is held to 200%.",
                {
                    "statistic": of("statistic_ratio"),
                    "alarm: {{side}}": f"max by (side) (shiftwatch_stream_alarm{{{STREAM}}})",
                },
                "percentunit",
                {"statistic": "blue"},
            )
        ).span(24),
    ]
    choices = [
        _choice("monitor", f"shiftwatch_streams{{{JOB}}}"),
        _choice("stream", f"shiftwatch_stream_value{{{MONITOR}}}"),
    ]
    return _board("stream", choices, panels)


def workers() -> dashboard.Dashboard:
    def now(name: str) -> str:
        return f"shiftwatch_{name}{{{WORKERS}}}"

    def rate(name: str, by: str = "instance") -> str:
        return f"sum by ({by}) (rate({now(f'{name}_total')}[$__rate_interval]))"

    def by_worker(title: str, about: str, expr: str, unit: str) -> Any:
        return plot(title, about, {"{{instance}}": expr}, unit).min(0).span(8)

    panels = [
        figure("Workers", "Workers that answer.", f"sum(up{{{WORKERS}}})"),
        figure("Stuck", "Workers with overdue work.", f"sum(1 - {now('healthy')})", colour="red"),
        figure(
            "Lag", "Of the slowest partition.", f"max({now('lag_seconds')})", "s", colour="red", above=120
        ),
        figure("Partitions", "Of the sources and the repartition topic.", f"sum({now('partitions')})"),
        figure(
            "Configs in force",
            "More than one means that an edit has not reached every partition.",
            f"count(count by (fingerprint) ({now('config_info')}))",
            colour="orange",
            above=2,
        ),
        figure(
            "Losses",
            "Times that state or input was found gone since these workers started.",
            f"sum({now('losses_total')})",
            colour="red",
        ),
        by_worker("Readings", "Offered to the monitors.", rate("readings"), "cps"),
        by_worker("Lag in time", "How long a partition has been behind.", now("lag_seconds"), "s"),
        by_worker("Lag in messages", "Messages that wait to be read.", now("lag_messages"), "short"),
        plot(
            "Rejected",
            "Input that was not charted.",
            {"{{reason}}": f"{rate('rejected', 'reason')} > 0"},
            "cps",
        )
        .no_value("none")
        .span(8),
        plot(
            "Odd readings",
            "Readings that no monitor takes, and readings whose time steps back.",
            {"no monitor": rate("unmatched_readings", ""), "time steps back": rate("time_steps_back", "")},
            "cps",
        ).span(8),
        by_worker("Failed writes", "Writes to Kafka that were tried again.", rate("send_failures"), "cps"),
        by_worker(
            "Age of the last checkpoint",
            "It grows on an idle worker too, which has nothing to write.",
            f"time() - {now('last_checkpoint_timestamp_seconds')}",
            "s",
        ).span(6),
        by_worker("State written", "Before compression.", rate("checkpoint_bytes"), "Bps").span(6),
        by_worker("CPU", "100% is one core.", rate("process_cpu_seconds"), "percentunit").span(6),
        by_worker("Memory", "Resident.", now("process_resident_memory_bytes"), "bytes").span(6),
    ]
    return _board("workers", [_choice("instance", f"shiftwatch_healthy{{{JOB}}}", many=True)], panels)


def _choice(label: str, series: str, *, many: bool = False) -> dashboard.QueryVariable:
    variable = (
        dashboard.QueryVariable(label)
        .id(label)  # older Grafanas keep only one of the variables that share an id
        .label(label.capitalize())
        .datasource(SOURCE)
        .query(f"label_values({series}, {label})")
        .refresh(model.VariableRefresh.ON_TIME_RANGE_CHANGED)
        .sort(model.VariableSort.ALPHABETICAL_ASC)
    )
    everything = model.VariableOption(True, "All", "$__all")
    return variable.multi(True).include_all(True).all_value(".+").current(everything) if many else variable


def _board(
    name: str, choices: Sequence[dashboard.QueryVariable | dashboard.TextBoxVariable], panels: Sequence[Any]
) -> dashboard.Dashboard:
    others = dashboard.DashboardLink("shiftwatch").type(model.DashboardLinkType.DASHBOARDS)
    board = (
        dashboard.Dashboard(f"shiftwatch: {name}")
        .uid(f"shiftwatch-{name}")
        .tags(["shiftwatch"])
        .readonly()
        .time("now-1h", "now")
        .refresh("30s")
        .tooltip(model.DashboardCursorSync.CROSSHAIR)
        .link(others.tags(["shiftwatch"]).keep_time(True))
        .with_variable(
            dashboard.DatasourceVariable("datasource")
            .id("datasource")
            .label("Data source")
            .type("prometheus")
        )
        # "All" is the jobs that are listed, so that `up` counts no others.
        .with_variable(_choice("job", "shiftwatch_healthy", many=True).all_value(""))
    )
    for choice in choices:
        board.with_variable(choice)
    for number, panel in enumerate(panels, 1):
        board.with_panel(panel.id(number))
    return board


def files() -> dict[str, str]:
    """The text of each dashboard's file, by its name."""
    return {
        f"{make.__name__}.json": json.dumps(make().build(), cls=JSONEncoder, indent=2, sort_keys=True) + "\n"
        for make in (fleet, machines, stream, workers)
    }


if __name__ == "__main__":
    for file, text in files().items():
        (FOLDER / file).write_text(text)
