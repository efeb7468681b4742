"""The example in docs/adding-a-chart.md, installed as the page says."""

import re
import sys
from importlib import import_module
from pathlib import Path

import pytest

import monitors
from monitors import charts
from monitors.bank import Bank
from monitors.charts.solving.simulation import simulate
from monitors.runlength.process import Process

PAGE = Path(__file__).resolve().parents[3] / "docs" / "adding-a-chart.md"


def test_the_example_chart_is_designed_simulated_and_run(tmp_path, monkeypatch):
    (code,) = re.findall(r"```python\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)
    (tmp_path / "streak.py").write_text(code, encoding="utf-8")
    monkeypatch.setattr(charts, "__path__", [*charts.__path__, str(tmp_path)])
    monkeypatch.setitem(charts.CHARTS, "streak", lambda: [import_module("monitors.charts.streak").Streak])

    plan = monitors.design("streak", arl=500)
    assert (plan.chart.params, plan.arl0) == ({"h": 8}, pytest.approx(510))
    found = simulate(plan.chart, Process(1))
    assert found.arl == pytest.approx(plan.arl1, abs=4 * found.standard_error)
    events = Bank(plan.chart).update(0, [-1] + [1] * 10 + [-1])
    assert [(event.kind, event.reading) for event in events] == [("alarm", 8), ("clear", 11)]
    del sys.modules["monitors.charts.streak"]
