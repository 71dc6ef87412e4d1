"""Replaying observations: by hand, and on real dams."""

import numpy as np
import pandas as pd
import pytest
from helpers import box, dated, megawatts, record

import hydrostoch as hs

# From 60 Mm3, these give storages of 70, 50 and 40. The last level was read 0.3 m too high.
INFLOW, RELEASE, SPILL = [30, 10, 0], [20, 20, 10], [0, 10, 0]
LEVELS = [106, 107, 105, 104.3]
POWER = [megawatts(q, h) * 0.8 / 0.9 for q, h in zip(RELEASE, [56.5, 56, 54.65], strict=True)]
OBSERVED = hs.Observed(
    level=dated(LEVELS, "m", "2000-12"),
    release=dated(RELEASE),
    spill=dated(SPILL),
    power=dated(POWER, "MW"),
)


def test_a_replay_releases_what_was_observed_and_scores_the_rest():
    dam = box(target="1 MW", upper_curve="20 Mm3", lower_curve="10 Mm3", minimum_flow="25 Mm3")
    replay = hs.replay(dam, record(INFLOW), OBSERVED)
    assert replay.run["storage"][0] == pytest.approx([70, 50, 40])
    assert replay.run["spill"][0] == pytest.approx(SPILL)
    level = replay.scores().loc["level"]
    assert (level["bias"], level["rmse"]) == pytest.approx((-0.1, np.sqrt(0.03)))
    assert level["nse"] == pytest.approx(1 - 0.03 / np.var(LEVELS[1:]))
    facts = replay.summary().facts
    assert facts["implied_efficiency"] == pytest.approx(0.8)
    assert facts["unbalanced_share"] == pytest.approx(-3 / 40)
    assert facts["unbalanced_a_year"] == pytest.approx(-3 * 12 / 3)


def test_the_turbines_take_what_they_can_of_a_whole_outflow():
    dam = box(plant={"max_discharge": f"{25 / 2.592} m3/s"})
    run = hs.replay(dam, record(INFLOW), hs.Observed(outflow=dated([20, 30, 10]))).run
    assert run["release"][0] == pytest.approx([20, 25, 10])
    assert "starts from its initial_storage" in run.warnings[0]


def test_a_net_inflow_replaces_the_studys_and_its_losses():
    observed = OBSERVED.replace(net_inflow=dated(INFLOW))
    replay = hs.replay(box().replace(evaporation="500 mm"), record([7], start="1990-01"), observed)
    assert replay.run["storage"][0] == pytest.approx([70, 50, 40])


def test_yearly_energy_is_compared_by_year():
    observed = hs.Observed(energy=dated([40, 50, 60], "GWh", "2001", "Y"))
    run = hs.simulate(box(target="5 MW"), record([99] * 30))
    energy = hs.compare(run, observed).scores().loc["energy"]
    assert energy["values"] == 2
    assert energy["bias"] == pytest.approx(5 * 24 * 360 / 1000 - 45)


def test_in_a_system_a_dam_without_observations_follows_its_rule():
    nodes = [
        hs.Node(name="Upper", reservoir=box(), inflow="flow", flows_to="Lower"),
        hs.Node(name="Lower", reservoir=box(target="25 Mm3")),
    ]
    observed = {
        "upper": OBSERVED,
        "lower": hs.Observed(storage=dated([50, 45, 50, 36], start="2000-12")),
    }
    replay = hs.replay(hs.System(nodes=nodes), record(INFLOW), observed)
    assert replay.scores().loc["Lower storage", "bias"] == pytest.approx(-1 / 3)
    assert replay.summary().facts["observed"]["Upper"]["implied_efficiency"] == pytest.approx(0.8)


def test_a_pool_that_runs_dry_in_a_replay_is_warned_of():
    observed = OBSERVED.replace(release=dated([20, 20, 80]))
    warnings = hs.replay(box(), record(INFLOW), observed).summary().warnings
    assert "runs dry, and sends 30.0 Mm3 less" in warnings[0]


@pytest.mark.parametrize(
    ("observed", "message"),
    [
        (None, "no observations"),
        (hs.Observed(level=dated([105], "m")), "needs what was released"),
        (OBSERVED.replace(spill=dated([0, np.nan, 0]), start="2001-01"), "outflow.*for 2001-02"),
        (OBSERVED.replace(level=dated([5, 5], "m", "2000-12")), "5 m in 2000-12 lies beyond"),
        (hs.Observed(outflow=dated([1], start="1950-01")), "No month has all"),
    ],
)
def test_a_replay_that_cannot_be_made_says_why(observed, message):
    with pytest.raises(hs.InputError, match=message):
        hs.replay(box(), record(INFLOW), observed)


def real(public_data, tmp_path, name, more, *changes):
    """A real dam's study, with some lines changed and some added."""
    folder = public_data / "dams" / name
    text = (folder / "study.toml").read_text() + more
    for old, new in changes:
        text = text.replace(old, new)
    for file in folder.glob("*.csv"):
        text = text.replace(f'"{file.name}"', f'"{file.as_posix()}"')
    (tmp_path / "study.toml").write_text(text)
    return hs.load_study(tmp_path / "study.toml")


def test_barra_bonita_follows_its_history(public_data, tmp_path):
    more = """[observed]
    file = "observed.csv"
    start = 2001
    net_inflow = "inflow"
    outflow = "outflow"
    spill = "spill"
    level = "end level"
    power = "power"
    """
    study = real(public_data, tmp_path, "barra-bonita", more, ('"0.22 m"', '"0.93%"'))
    scores = hs.replay(study.reservoir, study.record, study.observed).scores()
    assert scores.loc["level", "values"] == 19 * 12
    assert scores.loc["level", "rmse"] <= 0.15
    assert scores.loc["power", "simulated mean"] == pytest.approx(62.9, rel=0.05)


def test_an_area_in_level_is_noticed(public_data):
    with pytest.warns(hs.HydrostochWarning, match='add of = "level"'):
        hs.load_study(public_data / "dams/barra-bonita/area-in-level.toml")


def test_folsom_keeps_to_its_flood_curve(public_data, tmp_path):
    study = real(public_data, tmp_path, "folsom", "")
    assert "134 months, by up to 575 TAF" in hs.simulate(study.reservoir, study.record).warnings[0]
    study = real(public_data, tmp_path, "folsom", 'flood_release = "115000 cfs"')
    storage = hs.simulate(study.reservoir, study.record).to_frame().storage
    assert storage["1997-01":"1997-02"].tolist() == pytest.approx([400, 400])


def test_powell_with_its_banks_bands_and_power_pool(public_data, tmp_path):
    more = """bands = [{ below = "3575 ft", target = "7.48 MAF/year" }]
    bands_month = "October"
    [observed]
    file = "observed.csv"
    start = 2000
    end = 2021
    outflow = "total release"
    level = "end level"
    """
    changes = ("[plant]", 'bank_storage = "8%"\n[plant]\nmin_level = "3490 ft"')
    study = real(public_data, tmp_path, "powell", more, changes)
    replay = hs.replay(study.reservoir, study.record, study.observed)
    assert replay.run.to_frame().level[pd.Period("2021-12")] == pytest.approx(3537.3, abs=5)
    run = hs.simulate(study.reservoir, study.record, target="11 MAF/year").to_frame()
    low = run[run.level < 3490]
    assert low.release.sum() > 0
    assert not low.power.any()
