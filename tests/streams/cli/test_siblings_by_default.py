import numpy as np
import pytest

import shiftwatch
from streams.cli.census import assets_of
from streams.cli.init import config_lines
from streams.cli.survey import SampledStream, TopicSurvey, survey
from streams.config.kafka import KafkaSettings
from streams.formats.messages import Source
from tests.monitors.test_explain import siblings
from tests.streams.repartition.test_gathering import chunk
from tests.support.feeding import rules
from tests.support.workers import reading, source


@pytest.mark.parametrize(
    ("names", "drivers"), [(("p/flow", "p/head", "q/flow"), ("*",)), (("p/flow", "q/flow"), ()), ("ab", ())]
)
def test_init_shares_one_budget_and_joins_the_tags_of_an_asset(names, drivers):
    found = TopicSurvey([SampledStream(name, 50, 1.0, 0.0, 1, "level") for name in names], {}, [], False)
    written = rules(
        "\n".join(
            config_lines(KafkaSettings(), Source(topic="t"), found, assets_of(Source(topic="t"), [], found))
        )
    )
    (monitor,) = written.monitors
    assert (monitor.drivers, monitor.false_alarm_every, monitor.across) == (drivers, "30d", 1)
    assert written.sharing == ("all",)


@pytest.mark.slow
def test_a_table_with_no_config_is_explained_unless_that_is_turned_off():
    table = {f"t{i}": line for i, line in enumerate(siblings(4, 3500))}
    table["t2"][3000:] += np.linspace(0, 6, 500)
    alarms = [signal for signal in shiftwatch.watch(table).signals if signal["kind"] == "alarm"]
    assert {alarm["stream"] for alarm in alarms} == {"t2"}
    assert alarms[0]["value"] > alarms[0]["expected"]
    assert not any("expected" in signal for signal in shiftwatch.watch(table, explained_by=[]).signals)


def test_the_assets_of_a_sample_go_by_the_sources_template():
    (own,) = rules(source("t", 'asset = "{pump}"')).sources
    sample = [chunk("t", [reading(f"FT{n}", 1.0, pump=f"p{n // 2}") for n in range(3)]).records]
    assert assets_of(own, sample, survey(own, sample)) == {"FT0": "p0", "FT1": "p0", "FT2": "p1"}


@pytest.mark.parametrize("wide", [False, True])
def test_init_proposes_a_gate_for_machines_that_say_when_they_run(wide):
    states = ["running", "running", "stopped"]
    if wide:
        own = Source(topic="t", stream="{sensor}", value="*")
        messages = [reading("p", 1.0, state=state) for state in states]
    else:
        (own,) = rules(source("t")).sources
        messages = [reading("p/state", state) for state in states]
    found = survey(own, [chunk("t", messages).records], states=True)
    text = "\n".join(config_lines(KafkaSettings(), own, found, assets_of(own, [], found)))
    assert rules(text).monitors[0].when is None
    (gate,) = rules(text.replace("# when", "when")).monitors[0].gates
    assert (gate.field, gate.equals) == ("state", "running")
