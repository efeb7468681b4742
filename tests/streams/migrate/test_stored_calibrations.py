"""Each format's calibration file must open for ever, and give the alarms that it gave when it was written.

A golden file holds the monitors of `CONFIG`, calibrated on `readings(0)`, and their signals on `readings(1)`.
"""

import json
import random
from pathlib import Path

import pytest
from typer.testing import CliRunner

from monitors.detector.calibration import VERSION
from streams.cli.main import application
from streams.errors import UserError

GOLDEN = Path(__file__).parent / "golden"
CONFIG = "".join(
    f'[[monitor]]\nname = "{name}"\narl = 1e4\n{lines}\nbaseline.calibration = "calibration.json"\n'
    for name, lines in {
        "auto": "",
        "cusum": 'chart = "cusum"',
        "residuals": 'chart = "mv"\nbaseline.residuals = true\nbaseline.ties = true',
        "vector": 'chart = "gchis"\nfields = ["a", "b"]',
    }.items()
)


def readings(seed):
    """Two sensors, of which one remembers and is coarse. Unless `seed` is 0, both step after 100 rows."""
    chance, rows, slow = random.Random(seed), ["a,b"], 0.0
    for row in range(300 if seed else 1500):
        a, shock = (sum(chance.random() for _ in range(12)) - 6 for _ in "ab")
        slow, step = 0.6 * slow + shock, 4 * (seed and 100 <= row < 150)
        rows.append(f"{a + step:.3f},{slow + step:.0f}")
    return "\n".join(rows) + "\n"


def run(*arguments):
    return CliRunner().invoke(application(list(arguments)), arguments, catch_exceptions=False)


def signals_under(calibration, config=CONFIG):
    for name, text in {"calibration.json": calibration, "c.toml": config, "a.csv": readings(1)}.items():
        Path(name).write_text(text)
    lines = run("watch", "a.csv", "--config", "c.toml", "--json").stdout.splitlines()
    return [json.loads(line) for line in lines]


def calibrated():
    """What a golden file of today holds. It works in the current folder."""
    Path("c.toml").write_text(CONFIG)
    Path("a.csv").write_text(readings(0))
    run("calibrate", "a.csv", "--config", "c.toml")
    file = Path("calibration.json").read_text()
    return {"file": file, "signals": [{"id": s["id"], "summary": s["summary"]} for s in signals_under(file)]}


def golden(version):
    return json.loads((GOLDEN / f"calibration-{version}.json").read_text())


@pytest.mark.parametrize("version", [1, 2, VERSION])  # no release wrote 3
def test_a_stored_calibration_gives_the_signals_that_it_gave(version, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    file, then = golden(version)["file"], golden(version)["signals"]
    assert json.loads(file)["version"] == version
    signals = signals_under(file)
    assert [(s["id"], s["summary"]) for s in signals] == [(s["id"], s["summary"]) for s in then]
    assert {signal["monitor"] for signal in signals} == {"auto", "cusum", "residuals", "vector"}


@pytest.mark.parametrize("version", [1, 2])
def test_an_old_calibration_that_is_damaged_or_of_other_settings_is_refused(version, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = golden(version)["file"]
    with pytest.raises(UserError, match="made with cycle = None, not day"):
        signals_under(text, CONFIG.replace("\nbaseline.cal", '\nbaseline.cycle = "day"\nbaseline.cal', 1))
    file = json.loads(text)
    file["monitors"]["auto"]["streams"]["b"]["model"].pop()
    with pytest.raises(UserError, match=r"monitor 'auto': calibration.json.*calibrate again"):
        signals_under(json.dumps(file))
