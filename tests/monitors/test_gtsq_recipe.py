"""A configured `gtsq` allows for its baseline once."""

import msgspec
import pytest

import monitors
from streams.config.monitor import Monitor
from streams.config.recipe import Recipe


@pytest.mark.parametrize(
    ("settings", "reference"),
    [({}, 1000), ({"baseline": {"learn": 300}}, 300), ({"params": {"reference": 200}}, 200)],
)
def test_reference_defaults_to_learn_with_no_second_allowance(settings, reference):
    table = {"name": "pair", "chart": "gtsq", "fields": ["x", "y"], "arl": 200} | settings
    recipe = Recipe(msgspec.convert(table, Monitor), {})
    assert recipe.plan().chart == monitors.design("gtsq", arl=200, reference=reference).chart
    assert "on average over learned covariances" in recipe.promise()[0]
