import pytest

from benchmarks import fleet

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("public_data")]


def test_a_calibrated_wind_farm_shows_its_faults_within_its_budget_and_names_the_warm_turbine():
    found = fleet.measure(0)
    assert len(found.caught) >= fleet.LEAST_CAUGHT
    assert [fault for fault in found.missed if "power" not in fault] == []
    assert found.others <= 1
    assert found.apart == ["T06/gb_bearing"]
