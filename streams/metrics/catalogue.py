"""Every metric's name and meaning. A name that ends in `_total` is a counter, and the rest are gauges."""

from collections.abc import Iterator
from typing import SupportsFloat

from prometheus_client import Metric

NAMESPACE = "shiftwatch"

HELP = {
    # Counts since this process started.
    "messages_total": "Messages read from the source topics.",
    "readings_total": "Readings offered to the monitors.",
    "unmatched_readings_total": "Readings of streams that no monitor takes.",
    "rejected_total": "Messages and readings that were not charted.",
    "signals_total": "Signals that Kafka has acknowledged, replays included.",
    "expected_false_alarms_total": "False alarms that the budget allows over the readings charted.",
    "time_steps_back_total": "Readings whose time is earlier than the last of their stream.",
    "losses_total": "Times that a partition's state or input was found to be gone.",
    "send_failures_total": "Writes to Kafka that failed and were tried again.",
    "dead_letters_dropped_total": "Dead letters that their topic would not take.",
    "checkpoint_bytes_total": "Bytes of state written.",
    # The worker now.
    "healthy": "1 if no work is overdue, as /healthz reports.",
    "partitions": "Partitions that the worker holds.",
    "config_info": "The fingerprint of each config in force on the worker's partitions.",
    "lag_messages": "Offsets between the worker's positions and the ends of its partitions.",
    "lag_seconds": "The longest that a partition with messages waiting has been behind.",
    "last_checkpoint_timestamp_seconds": "When state was last written. An idle partition writes none.",
    # Each monitor, from restored state.
    "streams": "Streams by state.",
    "streams_in_doubt": "Streams whose false-alarm rate or sensitivity is not the designed one.",
    "streams_waiting": "Streams that are not charted, because a gate or driver is missing, too old or ahead.",
    "streams_hidden": "Streams that web.stream_series leaves with no series of their own.",
    "alarms_raised": "Alarms that the charts have raised since their baselines were learned.",
    "alarms_budgeted": "False alarms that the budget allows over the same readings.",
    "over_budget": "1 if the monitor or one of its streams has raised more than chance explains.",
    "audit_alarms": "Alarms that the monitor has ever raised, by the verdict on their incidents.",
    "audit_budgeted": "False alarms that the budget allows over all the readings that it has charted.",
    "forecast_incidents": "False incidents that an auto monitor is to expect, within a day or 30 days.",
    "forecast_budgeted": "False incidents that its budget allows within the same time.",
    "history_seconds": "The history that a usual stream of an auto monitor has learned from.",
    "history_needed_seconds": "The history from which it would keep its budget.",
    # Incidents. Every worker has them all.
    "incident": "1 while an incident should page.",
    "incident_info": "The summary of such an incident, and a link to it.",
    "incidents_unnamed": "Incidents that should page, beyond the first few that opened together.",
    "flood_incidents": "All that should page of a flood that has unnamed ones, and a link to them.",
    "incidents": "Incidents that are kept, by state.",
    "audit_incidents": "Incidents of an auto monitor that are kept, by verdict.",
    "audit_incidents_budgeted": "False incidents that its budget allows over the same time.",
    "audit_incidents_expected": "False incidents that were forecast over the same time.",
    "incidents_stale_seconds": "How long ago the worker last read the incident topic to its end.",
    "grouping_stale_seconds": "How long ago signals were last grouped. Only the worker that does it has it.",
    # The machines that most need attention.
    "asset_attention": "Its state, from 0 for in control to 7 for in alarm. From 4 it needs attention.",
    "asset_open_incidents": "Its open incidents. Every worker has them all.",
    "asset_trend": "1 if its open incidents are getting worse, 0 if steady, and -1 if recovering.",
    "asset_streams_not_watched": "Its streams on this worker that could miss a fault.",
    "asset_stream_not_watched": "1 for the worst few of those.",
    "asset_stream_apart": "How far a stream has always read above its peers, in the sensor's units.",
    "assets_hidden": "Assets that need attention, and that web.stream_series leaves with no series.",
    # Some of a monitor's streams.
    "stream_alarm": "1 while an alarm is open, and for web.alarm_hold after.",
    "stream_alarm_onset_timestamp_seconds": "When the change behind the alarm is estimated to have begun.",
    "stream_alarm_mean": "The mean from the onset to the alarm, in the sensor's units.",
    "stream_alarm_sd": "The standard deviation since the onset of an open alarm, in the sensor's units.",
    "stream_silent_since_timestamp_seconds": "When a silent stream last sent a message.",
    "stream_value": "The latest reading.",
    "stream_baseline_mean": "The baseline's mean, in the sensor's units.",
    "stream_baseline_sd": "The baseline's standard deviation, in the sensor's units.",
    "stream_statistic_ratio": "The chart's highest statistic as a share of its limit.",
    "stream_alarms_raised": "Alarms that the stream's chart has raised since its baseline was learned.",
    "stream_alarms_budgeted": "False alarms that the budget allows the stream over the same readings.",
    "stream_smallest_step": "The lasting step that auto would soon catch, in the sensor's units.",
    "stream_unwatched": "1 while the stream could not raise an alarm, with the reason.",
    "stream_in_doubt": "1 for each reason that the stream's chart is not working as designed.",
    "stream_sampled": "1 for the few streams whose names hash lowest, to show streams split over workers.",
}


class Families:
    """The samples of one scrape."""

    def __init__(self) -> None:
        self._families = {
            name: Metric(
                f"{NAMESPACE}_{name.removesuffix('_total')}",
                text,
                "counter" if name.endswith("_total") else "gauge",
            )
            for name, text in HELP.items()
        }

    def add(self, name: str, value: SupportsFloat, /, **labels: str) -> None:
        self._families[name].add_sample(f"{NAMESPACE}_{name}", labels, float(value))

    def __iter__(self) -> Iterator[Metric]:
        return (family for family in self._families.values() if family.samples)
