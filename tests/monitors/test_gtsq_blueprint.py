"""A configured `gtsq` allows for its baseline once."""

import msgspec
import pytest

import monitors
from monitors.detector.blueprints import blueprint_of
from streams.config.monitor import Monitor
from tests.support.findings import figures


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "reference"),
    [({}, 1000), ({"baseline": {"learn": 300}}, 300), ({"params": {"reference": 200}}, 200)],
)
def test_reference_defaults_to_learn_with_no_second_allowance(settings, reference):
    table = {"name": "pair", "chart": "gtsq", "fields": ["x", "y"], "arl": 200} | settings
    blueprint = blueprint_of(msgspec.convert(table, Monitor), {})
    assert blueprint.plan().chart == monitors.design("gtsq", arl=200, reference=reference).chart
    assert "mean_as_exact" in figures(blueprint.promise())
