"""The check of a curve's areas against its storages and levels."""

import pytest
from helpers import column

import hydrostoch as hs


@pytest.mark.parametrize(("unit", "warned"), [("km2", False), ("ha", True), ("mi2", True)])
def test_a_dead_pool_of_one_row_is_not_taken_for_a_wrong_unit(unit, warned):
    # From 100 to 110 m, dS/dH = 1,050 Mm3 / 10 m = 105 km2, which is the mean area there.
    curve = hs.StorageCurve(
        level=column("m", [60, 100, 110]),
        area=column(unit, [0, 100, 110]),
        storage=column("Mm3", [0, 3800, 4850]),
    )
    reservoir = hs.Reservoir(full_storage="110 m", dead_storage="100 m", curve=curve)
    assert any("Check the units" in text for text in reservoir.warnings()) is warned
