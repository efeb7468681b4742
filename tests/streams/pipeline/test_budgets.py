"""A budget in a config counts readings, however many of them a chart takes, or skips, for each sample."""

import json

import pytest

from monitors.charts import CHARTS
from monitors.charts.auto import Auto
from monitors.charts.solving.simulation import simulate
from monitors.errors import ChartError
from monitors.runlength.process import Process
from streams.pipeline.designs import shared_blueprint
from tests.monitors.charts.test_contract import REQUIRED
from tests.support.feeding import monitor, rules

BUDGET = 1200
CASES = [(name, {}) for name in CHARTS] + [("arma_cusum", {"n": 2, "gap": 3}), ("msts", {"n": 4})]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "pins"), CASES)
def test_readings_between_false_alarms_are_those_asked_for(name, pins):
    lines = [f"params.{key} = {json.dumps(value)}" for key, value in (REQUIRED.get(name, {}) | pins).items()]
    config = rules(monitor(*lines, "baseline = { confidence = false }", chart=name, budget=f"arl = {BUDGET}"))
    chart = shared_blueprint(config.monitors[0], config).plan().chart
    if name == "auto":
        with pytest.raises(ChartError, match="only its CUSUMs can be simulated"):
            simulate(chart, Process(), runs=1000)
        chart = Auto(**{key: getattr(chart, key) for key in Auto.__struct_fields__})
    span = chart.program().size + chart.program().skip
    found = simulate(chart, Process(), runs=1000)
    assert (found.arl + 4.5 * found.standard_error) * span >= BUDGET
    # A chart on a lattice has few limits to choose from, but must have the nearest.
    assert (found.arl - 4.5 * found.standard_error) * span <= 2 * BUDGET
