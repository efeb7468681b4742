"""What a scrape sees. The pipelines are real; tests/deploy/test_paging.py has real workers too."""

import re
import subprocess
import threading
import time
from collections import Counter
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from msgspec.structs import replace
from prometheus_client.parser import text_string_to_metric_families

from streams import metrics
from streams.config.settings import Config, Web
from streams.control.commands import Command, Pause
from streams.incidents.grouper import group
from streams.incidents.service.store import IncidentStore
from streams.metrics.catalogue import HELP
from streams.metrics.collector import REASONS
from streams.pipeline.batch import Tally
from streams.pipeline.pipeline import Pipeline
from streams.pipeline.silence import silences
from streams.pipeline.sizing import all_open_sizes
from streams.pipeline.state.snapshot import Snapshots, restore
from streams.pipeline.status.directory import Directory
from streams.pipeline.status.standing import Standing
from streams.runtime.health import Health
from streams.signals import timestamp
from streams.views.fleet import FleetQuery, table
from streams.worker.audit import Audit
from tests.support.alarms import episode
from tests.support.feeding import GIVEN, START, Log, monitor, noise, rules
from tests.support.fixtures import program

HOSTILE = ["ns=3;s=Temp[0]", "a\\b", 'Öl "2"', "<b>x</b>", "=1+1", "a\nb", "a\\nb", "} 1\n# x", " ", "\t😀"]
AUTO = monitor(GIVEN, chart="auto", name="auto")
cusum = partial(monitor, chart="cusum")
PLAIN = cusum(GIVEN, 'labels = { team = "pumps" }', 'stale_after = "1m"')
FAULT, CALM = [5.0] * 6, [0.5, -0.5] * 200
#: These need a long fault and a long history, and have tests of their own.
OF_MACHINES = {"asset_trend", "asset_stream_apart"}
DOC = Path(__file__).parents[3] / "docs" / "signals-and-metrics.md"


class Chain:
    written_at = bytes = 0


class Held(Log):
    """A partition, read to its end until a test says otherwise. Its log begins `age` seconds ago."""

    def __init__(self, pipeline, age):
        super().__init__("", pipeline)
        self.name, self.lag, self.caught_up_at, self.live_until = "t", 0, time.monotonic(), np.inf
        self.checkpoints = Chain()
        self.now = time.time() - age

    def send(self, streams, values, **context):
        """The same `values` for each of `streams`, one a millisecond."""
        names = [name for _ in values for name in ([streams] if isinstance(streams, str) else streams)]
        values = np.repeat(values, len(names) // len(values))
        self.now += 0.001 * len(values)
        seconds = self.now - START - 0.001 * np.arange(len(values))[::-1]
        context = {field: [value] * len(names) for field, value in context.items()}
        return self.feed(names, values, seconds, **context)

    def silence(self):
        for runner in self.pipeline.runners.values():
            silences(runner, time.monotonic() + 61, 0, time.time(), ("t", 0))


class Scraped:
    """As much of a worker as a scrape reads."""

    def __init__(self, toml=PLAIN, partitions=1, age=60, **web):
        self.config, self.health, self.audit = Config(web=Web(**web)), Health(), Audit()
        sender = SimpleNamespace(failures=0)
        self.context = SimpleNamespace(rules=rules(toml), tally=Tally(), losses=Counter(), sender=sender)
        self.context.dead_letters = SimpleNamespace(dropped=0)
        self.context.commands = SimpleNamespace(commands=[], responses=[])
        store = IncidentStore(self.config.kafka, {}, self.context.commands)
        store.current_at = time.monotonic()
        self.grouping = SimpleNamespace(store=store, grouped_at=None)
        self.held = [Held(Pipeline(rules(toml), "t", self.context.tally), age) for _ in range(partitions)]
        self.partitions = {("t", number): held for number, held in enumerate(self.held)}
        self.send = self.held[0].send if partitions else None

    def group(self, signals):
        self.grouping.grouped_at = time.monotonic()
        for incident in group(signals, self.context.rules):
            self.grouping.store.archive.put(replace(incident, active=timestamp(time.time_ns())))

    def samples(self, name=None, **labels):
        families = text_string_to_metric_families(metrics.scrape(self).decode())
        found = [sample for family in families for sample in family.samples]
        assert len({(s.name, *sorted(s.labels.items())) for s in found}) == len(found), "a series repeats"
        named = [s for s in found if name is None or s.name == f"shiftwatch_{name}"]
        return [s for s in named if labels.items() <= s.labels.items()]

    def value(self, name, **labels):
        (sample,) = self.samples(name, **labels)
        return sample.value

    def streams(self, name="stream_value"):
        return {sample.labels["stream"] for sample in self.samples(name)}


def names(prefix, count):
    return [f"{prefix}{number}" for number in range(count)]


def test_counters_are_born_at_zero_before_any_partition_is_held():
    worker = Scraped(partitions=0)
    assert {s.labels["reason"]: s.value for s in worker.samples("rejected_total")} == dict.fromkeys(
        REASONS, 0
    )
    assert {"malformed", "too_many_streams", "unreadable_batch"} <= set(REASONS)
    assert [s.value for s in worker.samples("signals_total", monitor="m")] == [0] * 11
    assert [s.value for s in worker.samples("losses_total")] == [0] * 4
    assert not [s for s in worker.samples() if s.name.endswith("_created") or "last_checkpoint" in s.name]


def test_only_so_many_machines_have_series_and_the_most_pressing_come_first():
    worker = Scraped(partitions=2, stream_series=3)
    for tag, held in zip("xy", worker.held, strict=True):
        held.send([f"m{number}/{tag}" for number in range(50)], CALM[:4])
    worker.group(worker.held[1].send([f"m{number}/y" for number in (40, 30)], FAULT))
    worker.held[0].pipeline.pause(None, "m7/x", 2**62)
    assert {s.labels["asset"]: s.value for s in worker.samples("asset_attention")} == {
        "m30": 7,
        "m40": 7,
        "m7": 3,
    }
    assert (worker.value("asset_open_incidents", asset="m40"), worker.value("assets_hidden")) == (1, 0)
    assert worker.value("asset_stream_not_watched", asset="m7", stream="m7/x", state="paused") == 1
    worker.held[0].send([f"m{number}/x" for number in range(10, 20)], FAULT)
    assert (len(worker.samples("asset_attention")), worker.value("assets_hidden")) == (3, 9)


def test_a_machine_whose_incident_is_growing_says_so():
    worker = Scraped()
    signals = worker.send("m/x", np.linspace(3, 50, 200))
    (incident,) = group(
        signals, worker.context.rules, all_open_sizes(worker.held[0].pipeline.runners.values())
    )
    worker.grouping.store.archive.put(incident)
    assert worker.value("asset_trend", asset="m") == 1


def test_an_alarm_has_the_figures_of_its_signal():
    worker = Scraped()
    worker.send(["calm", "pump"], CALM[:20])
    (alarm,) = worker.send("pump", [4.0, 6.0] * 3)
    (gauge,) = worker.samples("stream_alarm")
    routing = {"monitor": "m", "severity": "warning", "team": "pumps"}
    assert (gauge.labels, gauge.value) == ({"stream": "pump", "side": alarm.side, **routing}, 1)
    assert worker.value("stream_alarm_mean") == pytest.approx(alarm.estimate["mean"])
    onset = np.datetime64(alarm.began.removesuffix("Z"), "us").astype(np.int64) / 1e6
    assert worker.value("stream_alarm_onset_timestamp_seconds") == pytest.approx(onset, abs=1e-5)
    assert worker.value("stream_value", stream="pump") == 6
    assert worker.value("stream_statistic_ratio", stream="pump") >= 1
    assert worker.value("stream_statistic_ratio", stream="calm") < 0.2
    assert worker.value("streams", state="alarm") == worker.value("streams", state="in_control") == 1
    assert worker.value("readings_total") == 46


def test_the_budget_is_the_readings_charted_over_the_arl():
    worker = Scraped()
    worker.send(["a", "b"], CALM)
    assert worker.value("expected_false_alarms_total") == pytest.approx(800 / 1e6)
    assert worker.value("alarms_budgeted") == pytest.approx(800 / 1e6)
    assert worker.value("stream_alarms_budgeted", stream="a") == pytest.approx(400 / 1e6)
    assert worker.value("over_budget") == 0


def test_gauges_come_back_with_restored_state_and_counters_do_not():
    before, after = Scraped(), Scraped()
    before.send("pump", FAULT)
    _, sections = Snapshots(before.held[0].pipeline).take(full=True)
    after.held[0].pipeline = restore(sections, "t", after.context.tally)
    kept = [[s for s in each.samples(monitor="m") if "_total" not in s.name] for each in (before, after)]
    assert kept[0] == kept[1]
    assert after.streams("stream_alarm") == {"pump"}
    assert after.value("readings_total") == 0


@pytest.mark.parametrize(("hold", "paged"), [("10m", {"pump"}), ("30s", set())])
def test_an_alarm_that_cleared_a_minute_ago_is_held_as_configured(hold, paged):
    worker = Scraped(alarm_hold=hold)
    assert [signal.kind for signal in worker.send("pump", FAULT + CALM)] == ["alarm", "clear"]
    assert worker.streams("stream_alarm") == paged


def test_an_alarm_in_an_old_backlog_pages_only_if_it_is_open_at_the_end():
    worker = Scraped(age=7200)
    worker.held[0].live_until = 0
    worker.send(["over", "lasting"], FAULT)
    assert worker.value("streams", state="alarm") == 2
    assert not worker.samples("stream_alarm")
    worker.send("over", CALM)
    worker.held[0].live_until = worker.held[0].now + 1
    assert worker.streams("stream_alarm") == {"lasting"}


def test_a_paused_stream_pages_for_neither_alarm_nor_silence():
    worker = Scraped()
    worker.send("pump", FAULT)
    worker.held[0].silence()
    assert (
        worker.streams("stream_silent_since_timestamp_seconds") == worker.streams("stream_alarm") == {"pump"}
    )
    worker.held[0].pipeline.pause(None, "*", time.time_ns() + 10**12)
    assert not worker.samples("stream_alarm") + worker.samples("stream_silent_since_timestamp_seconds")


def test_the_cap_takes_alarms_then_silences_then_the_nearest_and_counts_the_rest():
    worker = Scraped(stream_series=4)
    worker.send("silent", CALM[:4])
    worker.held[0].silence()
    worker.send(names("calm", 50), CALM[:4])
    worker.send("near", [2.0] * 4)
    worker.send(["bad0", "bad1"], FAULT)
    assert worker.streams() == {"bad0", "bad1", "silent", "near"}
    worker.send(names("worse", 5), FAULT)
    assert worker.streams() == {"bad0", "bad1", "worse0", "worse1"}
    hidden = {s.labels["state"]: s.value for s in worker.samples("streams_hidden", team="pumps")}
    assert hidden == {"alarm": 3, "stale": 1, "other": 51}


def test_with_a_cap_of_zero_no_stream_is_named_and_alarms_are_counted():
    worker = Scraped(stream_series=0)
    worker.send("pump", FAULT)
    assert not [sample for sample in worker.samples() if "stream" in sample.labels]
    assert worker.value("streams_hidden", state="alarm") == 1


def test_an_alarm_keeps_its_place_under_the_cap_when_it_changes_side_or_clears():
    worker = Scraped(stream_series=2)
    worker.send(names("s", 6), CALM[:4])
    worker.send(["s4", "s5"], FAULT)
    assert worker.streams("stream_alarm") == {"s4", "s5"}
    worker.send(names("s", 4), FAULT)
    assert worker.send("s4", [-5.0] * 40)[-1].side == "mean_down"
    assert worker.send("s5", CALM)[-1].kind == "clear"
    assert worker.streams("stream_alarm") == {"s4", "s5"}


def test_a_new_worker_shows_the_oldest_alarms_whatever_their_partitions():
    worker = Scraped(partitions=2, stream_series=2)
    worker.held[0].now += 10
    worker.held[0].send(["late0", "late1"], FAULT)
    worker.held[1].send(["early0", "early1"], FAULT)
    assert worker.streams("stream_alarm") == {"early0", "early1"}


def test_a_large_calm_fleet_changes_few_series_a_scrape_and_shows_its_nearest():
    worker, fleet, shown = Scraped(), names("s", 3000), []
    for seed in range(4):
        values = noise(3000, seed=seed).clip(-3, 3)
        worker.held[0].feed(fleet, values)
        shown.append(worker.streams())
    assert [len(each) for each in shown] == [100] * 4
    assert 0 < len(shown[-1] - shown[-2]) <= 5
    uncapped = Scraped(stream_series=3000)
    uncapped.partitions = worker.partitions
    assert (
        max(uncapped.samples("stream_statistic_ratio"), key=lambda s: s.value).labels["stream"] in shown[-1]
    )


def test_a_stream_on_two_partitions_has_one_set_of_series_and_is_reported():
    worker = Scraped(partitions=2, stream_series=2)
    worker.held[0].send(["pump", "fan"], CALM[:4])
    worker.held[0].send("fan", FAULT)
    worker.held[1].send(["pump", "fan"], FAULT)
    worker.audit.look(worker.held, worker.grouping.store)
    assert worker.streams("stream_alarm") == {"pump", "fan"}
    assert worker.value("streams_hidden", state="alarm") == 0
    assert worker.value("streams_in_doubt", reason="split") == 2


def test_workers_that_share_their_streams_sample_the_same_ones():
    one, other = Scraped(), Scraped(partitions=2)
    one.send(names("s", 2000), [0.0])
    for held, some in zip(other.held * 2, np.array_split(names("s", 2000)[::-1], 4), strict=True):
        held.send(some.tolist(), [0.0])
        other.samples()
    assert len(one.streams("stream_sampled")) == 10
    assert one.streams("stream_sampled") == other.streams("stream_sampled")


def test_a_stream_with_recipes_shows_the_one_in_alarm_or_else_the_one_running():
    worker = Scraped(cusum(GIVEN, 'baseline_per = "product"'))
    worker.send("oven", [2.0], product="a")
    worker.send("oven", [0.25], product="b")
    assert worker.value("stream_value") == 0.25
    worker.send("oven", FAULT, product="a")
    worker.send("oven", [0.25], product="b")
    assert (worker.value("stream_alarm"), worker.value("stream_value")) == (1, 5)


def test_a_stream_that_outspends_its_budget_is_named_ahead_of_nearer_ones():
    worker = Scraped(cusum(GIVEN, 'after_alarm = "restart"'), age=7200, stream_series=1)
    assert len(worker.send("wild", FAULT * 5 + CALM)) > 5
    worker.send(names("near", 3), [2.0] * 4)
    assert worker.value("over_budget") == worker.value("streams_in_doubt", reason="over_budget") == 1
    assert worker.value("stream_in_doubt", stream="wild", reason="over_budget") == 1


def test_streams_off_their_pace_or_with_a_step_in_their_baseline_are_in_doubt():
    budget = 'false_alarm_every = "30d"\ninterval = "1m"'
    worker = Scraped(cusum("baseline = { learn = 400 }", budget=budget))
    worker.send("steady", noise(400))
    worker.send("stepped", [*noise(200), *noise(200, shift=6)])
    worker.send("learning", noise(100))
    assert worker.value("streams_in_doubt", reason="off_pace") == 2
    assert [s.labels["stream"] for s in worker.samples("stream_in_doubt", reason="baseline")] == ["stepped"]
    assert worker.streams() - worker.streams("stream_baseline_mean") == {"learning"}


def test_the_page_and_the_metrics_count_the_same_states_and_doubts():
    worker = Scraped(cusum(GIVEN, 'after_alarm = "restart"', 'when = { field = "on", equals = 1 }'), age=7200)
    worker.send("wild", FAULT * 5 + CALM, on=1)
    worker.send("now", FAULT, on=1)
    worker.send("calm", CALM, on=1)
    worker.send("stopped", CALM, on=0)
    worker.send("p/ungated", CALM, on=None)
    worker.held[0].pipeline.finish()
    runner = worker.held[0].pipeline.runners["m"]
    states, rows = table([(runner, Standing(runner, time.time(), 600))], FleetQuery(), {}, Directory())
    assert {s.labels["state"]: s.value for s in worker.samples("streams")} == states
    assert (states["alarm"], states["unwatched"], states["idle"], states["in_control"]) == (2, 1, 1, 1)
    in_doubt = {(s.labels["stream"], s.labels["reason"]) for s in worker.samples("stream_in_doubt")}
    assert in_doubt == {(row.stream, reason) for row in rows for reason in row.in_doubt}
    assert ("wild", "over_budget") in in_doubt
    assert worker.value("stream_unwatched", stream="p/ungated", reason="missing") == 1


def test_auto_is_audited_by_its_incidents():
    worker = Scraped(monitor(GIVEN, chart="auto"))
    store = worker.grouping.store
    today = int(time.time() // 86400)
    store.budgets["t"], store.forecasts["t"] = {"m": {today: 0.01}}, {"m": {today: 0.02}}
    worker.group(worker.send("a/x", [*noise(50), *noise(50, shift=20)]))
    assert worker.value("audit_incidents", verdict="unjudged") == 1
    assert (worker.value("audit_incidents_budgeted"), worker.value("audit_incidents_expected")) == (
        0.01,
        0.02,
    )
    assert worker.value("over_budget") == 0
    worker.group(worker.send([f"{name}/x" for name in "bcde"], [*noise(50), *noise(50, shift=20)]))
    assert worker.value("over_budget") == 1


def test_lag_and_health_are_those_of_the_worst_partition():
    worker = Scraped(partitions=3)
    for held, lag, behind in zip(worker.held, (0, 5, 7), (900, 100, 30), strict=True):
        held.lag, held.caught_up_at = lag, time.monotonic() - behind
    assert worker.value("lag_messages") == 12
    assert 100 <= worker.value("lag_seconds") < 200
    assert worker.value("healthy") == 1
    worker.health.expect("a commit", 20, since=time.monotonic() - 21)
    assert worker.value("healthy") == 0


def test_checkpoint_bytes_do_not_fall_when_a_partition_goes():
    worker = Scraped(partitions=2)
    worker.held[0].checkpoints.bytes, worker.held[1].checkpoints.bytes = 100, 30
    assert worker.value("checkpoint_bytes_total") == 130
    del worker.partitions["t", 0]
    worker.held[1].checkpoints.bytes += 5
    assert worker.value("checkpoint_bytes_total") == 135


@pytest.mark.slow
def test_scrapes_are_whole_while_another_thread_adds_streams_and_edits_monitors():
    worker = Scraped(stream_series=5)

    def feed():
        for turn in range(150):
            worker.send(names(f"s{turn}-", 100), FAULT[: 1 + turn % 4])
            if turn % 10 == 9:
                worker.held[0].edit(cusum(GIVEN, budget=f"arl = {1e5 + turn % 20}"))

    feeder = threading.Thread(target=feed)
    feeder.start()
    while feeder.is_alive():
        assert len(worker.streams()) <= 5
    assert sum(sample.value for sample in worker.samples("streams")) == 15_000


def test_hostile_names_are_intact_and_promtool_accepts_every_metric():
    timed = cusum(GIVEN, 'stale_after = "1m"', budget='false_alarm_every = "30d"\ninterval = "1s"')
    worker = Scraped(timed + cusum(GIVEN, """when = { field = 'a"\\b', above = 0 }""", name="gated") + AUTO)
    worker.group(worker.send(HOSTILE, CALM[:40] + FAULT, **{'a"\\b': None}))
    worker.group([each for n in range(9) for each in episode(f"p{n}/a", 9)])
    worker.held[0].silence()
    worker.held[0].checkpoints.written_at = time.time()
    worker.grouping.store.forecasts["t"] = {"auto": {}}
    assert worker.streams("stream_alarm") == set(HOSTILE)
    assert {sample.name for sample in worker.samples()} >= {
        f"shiftwatch_{name}" for name in HELP.keys() - OF_MACHINES
    }
    lint = [program("promtool"), "check", "metrics"]
    done = subprocess.run(lint, input=metrics.scrape(worker), capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")


def test_an_incident_pages_with_its_monitors_routing_unless_it_is_paused_or_out_of_date():
    worker = Scraped(cusum(GIVEN, 'labels = { team = "pumps", asset = "mine" }', 'severity = "critical"'))
    worker.group(worker.send(["p/a", "p/b"], FAULT))
    (paging,), (about,) = worker.samples("incident"), worker.samples("incident_info")
    name = paging.labels["incident"]
    assert paging.labels == {
        "incident": name,
        "flood": name,
        "asset": "p",
        "severity": "critical",
        "team": "pumps",
    }
    assert (about.labels["link"], about.labels["summary"][:20]) == (
        f"/#incident={name}",
        "2 streams of p moved",
    )
    assert (worker.value("incidents", state="new"), worker.value("audit_alarms", verdict="unjudged")) == (
        1,
        2,
    )

    def pages_after(*pauses):
        worker.context.commands.commands = [Command("c", 0, Pause.lasting(*each, None)) for each in pauses]
        return len(worker.samples("incident"))

    assert [
        pages_after(("p/a", "1h")),
        pages_after(("p/*", "1h")),
        pages_after(("p/*", "1h"), ("p/b", "0")),
    ] == [1, 0, 1]
    worker.grouping.store.current_at -= 600
    assert (worker.samples("incident"), round(worker.value("incidents_stale_seconds"), -2)) == ([], 600)


def test_the_manual_has_every_metric_and_every_reason():
    documented = set(re.findall(r"`(\w+)`", DOC.read_text()))
    assert not {*HELP, *REASONS} - documented
