import tomllib

import numpy as np
import pytest

import shiftwatch
from streams.cli.proposal import explained_by
from streams.formats.messages.survey import TopicSurvey
from tests.monitors.test_explain import siblings
from tests.support.sensors import noise, remembering


def proposed(lines, name="pump/t{}"):
    series = {name.format(i): (np.arange(len(line)), line) for i, line in enumerate(lines)}
    return explained_by(TopicSurvey([], {}, [], False, series))


def test_init_proposes_siblings_only_where_the_sample_shows_them():
    assert tomllib.loads(proposed(siblings(3, 300))) == {"explained_by": "*"}
    for unrelated in (remembering(noise(20, 300), 0.99), noise(20, 30), np.cumsum(noise(3, 300) ** 2, 1)):
        assert proposed(unrelated).startswith("# explained_by")
    assert proposed(siblings(3, 300), "t{}") == ""


@pytest.mark.slow
def test_a_table_with_no_config_is_explained_unless_that_is_turned_off():
    table = {f"t{i}": line for i, line in enumerate(siblings(4, 3500))}
    table["t2"][3000:] += np.linspace(0, 6, 500)
    alarms = [signal for signal in shiftwatch.watch(table).signals if signal["kind"] == "alarm"]
    assert {alarm["stream"] for alarm in alarms} == {"t2"}
    assert alarms[0]["value"] > alarms[0]["expected"]
    assert not any("expected" in signal for signal in shiftwatch.watch(table, explained_by=[]).signals)
