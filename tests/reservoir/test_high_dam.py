"""The shortcut for a high dam gives what the general search for a release does."""

from unittest import mock

import numpy as np
import pytest
from helpers import column
from random_schemes import random_flows

import hydrostoch as hs
from hydrostoch.reservoir.engine.assembly import serving

pytestmark = pytest.mark.filterwarnings("ignore::hydrostoch.HydrostochWarning")


def high_dam(seed, tailwater=0, **plant):
    """Its curve is jagged, so that a step crosses many pieces, some steep and some flat."""
    rng = np.random.default_rng(seed)
    full, rows = rng.uniform(200, 1200), int(rng.choice([2, 6, 150]))
    storage = np.linspace(0, full, rows)
    level = np.cumsum(rng.uniform(0.1, 1, rows))

    def some(**features):
        return {key: value for key, value in features.items() if rng.random() < 0.5}

    operation = some(
        lower_curve={"unit": "Mm3", "monthly": list(full * rng.uniform(0.2, 0.4, 12))},
        max_release="55 m3/s",
        shortage="shutdown",
    )
    return hs.Reservoir(
        full_storage=f"{full} Mm3",
        curve={
            "storage": column("Mm3", storage),
            "level": column("m", 100 + 20 * level / level[-1]),
            "area": column("km2", storage / 20),
        },
        plant={"efficiency": 0.9, "capacity": "60 MW", "tailwater": f"{tailwater} m"}
        | some(max_discharge="50 m3/s")
        | plant,
        operation=operation
        | {
            "target": {
                "unit": "MW",
                "monthly": list(rng.uniform(30, 70, 12) * (np.arange(12) > 0)),
            },
            "head_at": ["start", "mean", "end"][seed % 3],
        },
        **some(
            dead_storage=f"{full / 7} Mm3",
            evaporation={"unit": "m", "monthly": list(rng.uniform(-0.1, 0.3, 12))},
            seepage="1 m3/s",
            sediment="1%",
        ),
    )


def takes_the_shortcut(dam):
    with mock.patch.object(serving, "releasing", wraps=serving.releasing) as releasing:
        hs.simulate(dam, random_flows(0, traces=1))
    return releasing.called


@pytest.mark.parametrize("seed", range(24))
def test_the_shortcut_equals_the_general_way(seed):
    dam, flows = high_dam(seed), random_flows(seed)
    flows = flows.with_values(flows.values * np.linspace(0.2, 2, 8)[:, None, None])
    assert takes_the_shortcut(dam)
    run, firm = hs.simulate(dam, flows), hs.firm_power(dam, flows)
    with mock.patch.object(serving, "is_high_dam", lambda *_: False):
        general, general_firm = hs.simulate(dam, flows), hs.firm_power(dam, flows)
    for name in ("storage", "release", "spill", "power", "head"):
        np.testing.assert_allclose(run[name], general[name], rtol=1e-9, atol=1e-7)
    np.testing.assert_array_equal(run.failed, general.failed)
    np.testing.assert_allclose(firm, general_firm, rtol=2e-5)


@pytest.mark.parametrize(
    "plant", [{"tailwater": 99}, {"min_discharge": "5 m3/s"}, {"min_head": "105 m"}]
)
def test_a_plant_that_more_water_may_not_help_goes_the_general_way(plant):
    assert not takes_the_shortcut(high_dam(1, **plant))
