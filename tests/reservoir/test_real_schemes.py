"""Real schemes with all their rules, against independent calculations of the same rules."""

import shutil
from pathlib import Path

import pytest
from helpers import months_short

import hydrostoch as hs

pytestmark = pytest.mark.filterwarnings("ignore::hydrostoch.HydrostochWarning")


@pytest.fixture
def scheme(public_data, tmp_path):
    def load(name, folder):
        for file in (public_data / "dams" / folder).glob("*.csv"):
            shutil.copyfile(file, tmp_path / file.name)
        return hs.load_study(
            shutil.copy(Path(__file__).parent / "schemes" / f"{name}.toml", tmp_path)
        )

    return load


def test_new_york_is_within_two_percent_of_perfect_foresight(scheme, tmp_path):
    study = scheme("new-york", "nyc-delaware")
    system, since_1952 = study.reservoir, hs.read_flows(tmp_path / "flows.csv").between("1952-01")
    assert 0.98 * 385.0 < hs.firm_yield(system, study.record, demand="city") <= 385.05
    dams = [node.replace(flows_to=None) for node in system.nodes[:3]]
    without_montague = system.replace(nodes=dams, demands=system.demands[1:])
    assert 0.98 * 544.4 < hs.firm_yield(without_montague, since_1952) <= 544.45


def test_new_yorks_drought_stages_as_one_pool(scheme, tmp_path):
    drought = scheme("new-york", "nyc-delaware").reservoir.stages[0].replace(storage_of=())
    cuts = hs.Staged(by=drought, values=[f"{700 * share} US MGD" for share in (1, 0.85, 0.7, 0.65)])
    pool = hs.Reservoir(
        full_storage="270800 US Mgal",
        operation={"start_month": "June", "minimum_flow": "235.9 US MGD", "target": cuts},
    )
    flows = hs.FlowRecord(hs.read_flows(tmp_path / "flows.csv").to_frame().sum(axis=1), "US MGD")
    counts = hs.simulate(pool, flows).summary().tables["stages"].frame
    assert counts["months"].tolist() == [114, 72, 45]
    assert counts["calendar years"].tolist() == [24, 15, 9]


def test_ngonye_with_its_bypass_and_its_least_head(scheme):
    study = scheme("ngonye", "ngonye")
    power = hs.simulate(study.reservoir, study.record).to_frame().power
    years = 0.024 * power.groupby(power.index.year + (power.index.month > 9)).sum()
    found = [years.mean(), *years.quantile([0.5, 0.1, 0])]
    assert found == pytest.approx([841.0, 845.6, 753.4, 512.1], abs=0.06)


def test_waitaki_with_its_canals_is_within_one_percent_of_perfect_foresight(scheme):
    study = scheme("waitaki", "waitaki")
    firm = hs.firm_power(study.reservoir, study.record)
    assert 0.99 * 835.4 < firm <= 835.45
    assert not months_short(hs.simulate(study.reservoir, study.record, firm)).any()


@pytest.mark.parametrize(
    ("licensed", "days", "pumped"),
    [(False, [43, 7025, 3006], 568.7), (True, [44, 7428, 3250], 565.0)],
)
def test_the_thames_with_its_hands_off_flow_and_a_licence(scheme, licensed, days, pumped):
    """Without the licence, pywr 1.31 gives the same."""
    study = scheme("thames", "thames")
    system, (pump,) = study.reservoir, study.reservoir.links
    if not licensed:
        allowed = hs.Formula("min('3500 ML/day', flow('Thames') - '600 ML/day')")
        system = system.replace(links=[pump.replace(capacity=allowed)])
    run = hs.simulate(system, study.record)
    stage = run.stages()["restrictions"]
    assert [months_short(run)["London"], sum(stage > 0), sum(stage > 1)] == days
    a_year = run.summary().tables["links"].frame["carried [Mm3/year]"]["pump"]
    assert a_year == pytest.approx(pumped, abs=0.05)


LICENCE = hs.Yearly({"04-01": 10000, "05-01": 7500, "06-01": 5000, "09-15": 3500}, "cfs")
BY_MONTHS = [3500, 3500, 3500, 10000, 7500, 5000, 5000, 5000, 4200, 3500, 3500, 3500]


def energy(run):
    """Of Conowingo's own plant, in GWh a year."""
    return run.to_frame("Conowingo").power.resample("YS").sum().mean() / 1000


def short_days(run):
    """Those whose mean release lacks over 1 cfs."""
    return (run.to_frame().deficit.resample("D").mean() > 1).sum()


@pytest.mark.parametrize(
    ("target", "days"),
    [
        (hs.Monthly(unit="cfs", monthly=BY_MONTHS), 514),
        (LICENCE, 505),
        (hs.Formula("min(value('licence'), flow('Conowingo'))", {"licence": LICENCE}), 484),
    ],
    ids=["by months", "by dates", "or the inflow"],
)
def test_conowingo_alone(scheme, target, days):
    study = scheme("conowingo", "conowingo")
    pond = study.reservoir.nodes[0]
    pond = pond.replace(reservoir=pond.reservoir.operated(target=target))
    run = hs.simulate(study.reservoir.replace(nodes=[pond], links=[]), study.record)
    assert energy(run) == pytest.approx(1642, rel=0.01)
    assert short_days(run) == pytest.approx(days, rel=0.03)


def test_conowingo_with_muddy_run(scheme):
    study = scheme("conowingo", "conowingo")
    run = hs.simulate(study.reservoir, study.record)
    links = run.summary().tables["links"].frame
    energies = [
        energy(run),
        links["generated [GWh/year]"]["turbines"],
        links["pumped [GWh/year]"]["pumps"],
    ]
    assert energies == pytest.approx([1607, 1829, 2315], rel=0.01)
    assert short_days(run) == pytest.approx(710, rel=0.03)
    demands = run.summary().tables["demands"].frame
    assert demands.time_reliability[["pumps", "turbines"]].tolist() == [1, 1]
    with pytest.raises(hs.InputError, match=r"weekday in the formula of links.pumps.flow"):
        hs.plan(study.reservoir, study.record.between("1960-01", "1960-12"))
