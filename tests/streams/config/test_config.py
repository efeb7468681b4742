import json
import os

import pytest

from monitors.detector.durations import seconds, spell
from streams.config.load import load, load_for_worker
from streams.control import commands
from streams.errors import UserError
from streams.views.promise import promise
from tests.support.feeding import rules

GOOD = """
[kafka]
brokers = ["localhost:9092"]

[[source]]
topic = "plant.sensors"
stream = "{sensor}"
value = "value"

[[monitor]]
name = "Öldruck"
chart = "mv"
false_alarm_every = "30d"
across = 1000
interval = "1s"
baseline = { mean = 4.2, sd = 0.1 }
"""


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        path = tmp_path / "shiftwatch.toml"
        path.write_bytes(text.encode(encoding))
        return path

    return save


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_a_config_saved_by_any_editor_reads_like_a_clean_one(saved, encoding, newline):
    clean = load(saved(GOOD))
    assert load(saved(GOOD.replace("\n", newline), encoding)) == clean


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("across", "accross", "monitor 1: unknown key 'accross'; did you mean 'across'?"),
        ("sd = 0.1", "sdev = 0.1", "monitor 1, baseline: unknown key 'sdev'; did you mean 'sd'?"),
        ("[kafka]", "[kafak]", "unknown key 'kafak'; did you mean 'kafka'?"),
        ("1000", '"many"', "monitor 1, across: expected a whole number, not 'many'"),
        ('"30d"', '"30"', "'30' is not a length of time"),
        ('"30d"', '"1M"', "'1M' is not a length of time"),
        ("across = 1000", "arl = 500", "false_alarm_every or as arl, not both"),
        ("across = 1000", 'after_alarm = "reset"', "'reset' is not one of hold, restart"),
        ("across = 1000", 'labels = { job = "x" }', "label 'job'"),
        ('name = "Öldruck"', "", "monitor 1: the key 'name' is missing"),
        ("localhost:9092", "user:secret@localhost", "broker 'localhost' must be written host:port"),
        ("plant.sensors", "shiftwatch-signals", "one that shiftwatch itself writes"),
        ('stream = "{sensor}"\nvalue = "value"', "", "source 1: say what to read"),
        ("= 1000", "=\u00a01000", "has a non-breaking space"),
        ("= 1000", "= = 1000", "line 14"),
        ('"mv"', '"mvv"', "monitor 'Öldruck': no chart is named 'mvv'; did you mean 'mv'?"),
        ('false_alarm_every = "30d"', "", "no budget"),
        ("sd = 0.1", "sd = 0", "above 0; got 4.2 and 0.0"),
    ],
)
def test_a_bad_config_gets_one_line_that_names_the_place_and_the_cure(saved, old, new, message):
    def check(path):
        rules = load_for_worker(path)[1]
        promise(rules.monitors[0], rules)

    with pytest.raises(UserError) as refusal:
        check(saved(GOOD.replace(old, new)))
    assert message in str(refusal.value)
    assert "\n" not in str(refusal.value)


def test_a_password_put_in_the_config_is_refused_and_not_shown(saved):
    login = '[kafka.sasl]\nmechanism = "PLAIN"\nusername = "u"\npassword = "hunter2"\n'
    with pytest.raises(UserError, match="password_env") as refusal:
        load(saved(GOOD + login))
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize(
    ("text", "length"),
    [
        ("30d", 2592000),
        ("1 month", 2592000),
        ("1h30m", 5400),
        ("0.5s", 0.5),
        ("100ms", 0.1),
        ("2 Days", 172800),
    ],
)
def test_lengths_of_time(text, length):
    assert seconds(text) == seconds(spell(length)) == length


@pytest.mark.slow
def test_check_states_the_run_length_that_a_monthly_budget_needs(saved, shiftwatch):
    (promised,) = json.loads(shiftwatch("check", "--offline", saved(GOOD), "--json").stdout)["monitors"]
    assert promised["arl"] == 2.592e9
    assert promised["arl0"] == pytest.approx(2.592e9, rel=1e-4)


@pytest.mark.slow
def test_a_name_that_the_locale_cannot_spell_is_escaped(saved, shiftwatch):
    ascii_only = os.environ | {"PYTHONIOENCODING": "ascii"}
    assert "\\xd6ldruck" in shiftwatch("check", "--offline", saved(GOOD), env=ascii_only).stdout


@pytest.mark.slow
def test_check_shows_both_sd_and_standard_error_for_subgroups(saved, shiftwatch):
    shown = shiftwatch("check", "--offline", saved(GOOD + "params = { n = 4 }")).stdout
    assert "standard error of 0.05 for an sd of 0.1" in shown


def test_a_config_has_one_fingerprint_in_its_file_and_in_the_control_topic():
    own = rules('[budget]\nfalse_alarm_every = "30d"\n[[monitor]]\nname = "m"\nshift = 1.0\nlow = 3')
    (record,) = commands.records_of(commands.new_command(commands.Configure(own.on(4), {}, {})))
    assert commands.Assembler().take(record, "it").action.rules.fingerprint == own.fingerprint
