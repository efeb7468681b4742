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


@pytest.mark.parametrize("version", range(1, VERSION + 1))
def test_a_stored_calibration_gives_the_signals_that_it_gave(version, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    golden = json.loads((GOLDEN / f"calibration-{version}.json").read_text())
    assert json.loads(golden["file"])["version"] == version
    for name, text in {"calibration.json": golden["file"], "c.toml": CONFIG, "a.csv": readings(1)}.items():
        Path(name).write_text(text)
    arguments = ["watch", "a.csv", "--config", "c.toml", "--json"]
    done = CliRunner().invoke(application(arguments), arguments, catch_exceptions=False)
    signals = [json.loads(line) for line in done.stdout.splitlines()]
    assert [(s["id"], s["summary"]) for s in signals] == [(s["id"], s["summary"]) for s in golden["signals"]]
    assert {signal["monitor"] for signal in signals} == {"auto", "cusum", "residuals", "vector"}
