import pytest

import hydrostoch as hs
from hydrostoch.published.cases import CASES


@pytest.mark.parametrize("case", CASES)
def test_published_values_hold(case):
    result = hs.reproduce(case)
    assert result.checks
    assert {c.name: c.difference for c in result.checks if not c.passed} == {}
    assert "within tolerance" in str(result)


def test_table_2_5_shuts_down_in_twenty_months():
    study = hs.load_study("table-2-5")
    assert hs.simulate(study.reservoir, study.record).failed.sum() == 20
