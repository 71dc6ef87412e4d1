"""The promise is to the standard of service that the user chose, and opens with what was asked."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import dam, megawatts, record, seasonal_river, tank
from pytest import approx

import hydrostoch as hs
from hydrostoch.reservoir.analysis.simulating.performance import quantile_estimate
from hydrostoch.reservoir.description.standard import Standard
from hydrostoch.risk import percentiles
from hydrostoch.risk.checking import checked

YEARS = np.random.default_rng(3).uniform(5, 25, (200, 20))  # each year's steady flow
STEADY = hs.Ensemble(YEARS.repeat(12, axis=1), "Mm3")
MONTHS = np.random.default_rng(4).uniform(5, 25, (200, 120))


def fifth_percentile(values):
    return np.sort(values)[len(values) // 20]


def facts(flows, scheme, **options):
    return hs.monte_carlo(flows, scheme, **options).summary().to_dict()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("no failure", Standard()),
        ("No failure in 30 years", Standard(years=30)),
        ("75% of years", Standard(0.75, "annual")),
        (" 97,5 % of the  months", Standard(0.975, "time", period="month")),
        ("98% of volume", Standard(0.98, "volumetric")),
        ("drought 2 at most 1 year in 20", Standard(0.95, "annual", "drought 2")),
        ("'hosepipe ban', in 1 in 4 years", Standard(0.75, "annual", "hosepipe ban")),
    ],
)
def test_a_standard_is_read_from_its_words(text, expected):
    assert Standard.parse(text) == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("75%", "75% of years"),
        (0.75, "75% of years"),
        ("120% of years", "at most 100%"),
        ("low at most 1 year in 1", "every year"),
        ("no failure in 0 years", "one year or more"),
        ("low at most 1 year in 10", r"there is none.*\[\[stages\]\]"),
        ("90% of days", "judges each month"),
        ("no failure in 30 years", "traces run for 20"),
    ],
)
def test_a_standard_that_cannot_be_used_is_refused_with_the_cause(text, cause):
    with pytest.raises(hs.InputError, match=cause):
        hs.monte_carlo(STEADY, tank(0, target="9 Mm3", standard=text))


def test_a_share_of_years_allows_the_driest_to_fail():
    """With no storage, 75% of 20 years is met up to the flow of the sixth driest."""
    scheme, each = tank(0, target="9 Mm3", standard="75% of years"), np.sort(YEARS)[:, 5]
    found = facts(STEADY, scheme)
    assert found["firm_yield"] == approx(fifth_percentile(each), rel=2e-4)
    assert found["standard"] == "75% of years"
    assert "deliver it in full in 75% of the years" in found["text"][0]
    assert hs.firm_yield(scheme, STEADY) == approx(each, rel=2e-5)
    assert hs.size(scheme, STEADY.trace(0)).facts["output"] == approx(each[0], rel=2e-5)
    assert hs.firm_yield(scheme, STEADY, reliability=1) == approx(YEARS.min(axis=1), rel=2e-5)
    assert "is set aside" in " ".join(hs.outlook(scheme, STEADY).warnings)


def test_a_share_of_months_allows_the_driest_to_fail():
    scheme = tank(0, target="9 Mm3", standard="90% of months")
    risk = hs.monte_carlo(hs.Ensemble(MONTHS, "Mm3"), scheme)
    assert risk.firm_yield(0.95) == approx(fifth_percentile(np.sort(MONTHS)[:, 12]), rel=2e-4)


def test_a_stage_may_be_reached_in_one_year_in_so_many():
    """Each year has one lean month, after which the pool refills. It falls under the line of 80
    if the draft is over that month's flow plus 20, which 2 of 20 years may do.
    """
    flows = np.full((200, 20, 12), 500.0)
    flows[..., 5] = YEARS
    low = hs.Stages(name="low", below=["80 Mm3"])
    scheme = tank(100, target="9 Mm3", standard="low at most 1 year in 10").replace(stages=[low])
    found = facts(hs.Ensemble(flows.reshape(200, -1), "Mm3"), scheme)
    assert found["firm_yield"] == approx(20 + fifth_percentile(np.sort(YEARS)[:, 2]), rel=2e-4)


def test_a_lenient_standard_holds_the_seniors_to_it_too():
    """A season's draft never fails, but empties the pool for the town in the dry month after."""
    season = hs.Monthly(unit="Mm3", monthly=[1] + [0] * 11)
    scheme = tank(100, target=season, withdrawal="30 Mm3", standard="75% of years")
    year = [0, 0] + [200] * 10
    risk = hs.monte_carlo(hs.Ensemble(np.tile(year, (20, 4)), "Mm3"), scheme)
    assert risk.firm_share(0.95) == approx(100 - 2 * 30, rel=2e-4)


def test_the_standard_can_name_the_span(rihand, cli):
    scheme = rihand.reservoir.operated(standard="no failure in 7 years")
    assert hs.monte_carlo(hs.fit(rihand.record), scheme, traces=64, seed=1).years == 7
    words = "rihand", "--standard", "75% of years", "--traces", "64", "--years", "8"
    assert "in full in 75% of the years" in " ".join(cli("reliability", *words)[1].split())
    assert "at 75% annual reliability" in " ".join(cli("size", *words)[1].split())


def test_where_nothing_is_firm_the_answer_says_why_and_leads_with_a_weaker_standard():
    """A fifth of the futures have one year in which the town takes all, and is still short."""
    years = YEARS.copy()
    years[:40, 3] = 1
    demands = [hs.Demand(name="town", flow="2 Mm3")]
    scheme = tank(0, target="9 Mm3").replace(demands=demands)
    found = facts(hs.Ensemble(years.repeat(12, axis=1), "Mm3"), scheme)
    assert (found["firm_yield"], found["weaker_standard"]) == (0, "90% of years")
    expected = fifth_percentile(np.sort(years)[:, 2]) - 2
    assert 9 * found["weaker_share"] == approx(expected, rel=1e-3)
    assert found["text"][0].startswith(f"{np.floor(10 * expected) / 10} Mm3/month can be promised")
    assert (
        '20% of 200 possible futures have a month with no water left even for "town"'
        in (found["text"][0])
    )


def staged_farm(*values):
    low = hs.Stages(name="low", below=["60%", "30%"][: len(values) - 1])
    flow = hs.Staged(by=low, values=[f"{value} Mm3" for value in values])
    return tank(100, demand="farm").replace(demands=[hs.Demand(name="farm", flow=flow)])


def test_a_cut_to_nothing_is_no_delivery():
    """A river of 10 and a pool of 100 give 10 + 100 / 120 for ten years, and no more."""
    river = hs.Ensemble(np.full((20, 120), 10.0), "Mm3")
    found = facts(river, staged_farm(5, 0))
    assert found["firm_yield"] == approx(10 + 100 / 120, rel=2e-5)
    assert found["firm_share"] == approx(found["firm_yield"] / 5)
    assert found["text"][0].startswith("10 Mm3/month can be promised")
    assert hs.size(staged_farm(5, 0), river.trace(0)).facts["firm_share"] == approx(
        found["firm_share"], rel=2e-5
    )
    assert hs.outlook(staged_farm(5, 0), river).firm_share() == approx(
        found["firm_share"], rel=2e-5
    )
    assert facts(river, staged_farm(5, 0.001))["firm_share"] == found["firm_share"]
    by_stage = staged_farm(5, 0, 0).operated(standard="low 2 at most 1 year in 2")
    # From 100, the pool may be under 30 in the last five years: it falls by 70 in 59 months.
    assert 5 * facts(river, by_stage)["firm_share"] == approx(10 + 70 / 59, rel=2e-4)
    partly = facts(river, staged_farm(5, 4, 0))
    assert partly["firm_share"] == approx(facts(river, staged_farm(5, 4, 4))["firm_share"])


def test_a_staged_promise_says_what_it_really_gets_and_how_often_it_is_cut():
    flows = hs.Ensemble(MONTHS, "Mm3")
    found = facts(flows, staged_farm(20, 10))
    share = float(found["text"][0].split("%")[0]) / 100
    run = hs.simulate(staged_farm(20 * share, 10 * share), flows)
    assert f"it gets {run.deliveries()['farm'].mean():.1f} Mm3/month on average" in found["text"][0]
    years = (run.stages()["low"].to_numpy().reshape(200, 10, 12) > 0).any(axis=2).mean()
    assert found["tables"]["stages_at_promise"][0]["of years [%]"] == approx(100 * years)


def two_demands(order=1):
    demands = [
        hs.Demand(name="town", flow="15 Mm3"),
        hs.Demand(name="cooling", flow="0.01 Mm3"),
    ]
    return tank(0).replace(demands=demands[::order])


def test_a_study_that_names_no_demand_opens_with_each_ones_reliability():
    found = facts(STEADY, two_demands())
    assert f'"town" in {100 * (YEARS >= 15.01).mean():.3g}%' in found["text"][0]
    assert "promised" not in found["text"][0] and "--demand" in found["text"][1]
    assert found["text"] == facts(STEADY, two_demands(-1))["text"]
    assert hs.firm_yield(two_demands(), STEADY) == approx(hs.firm_yield(two_demands(-1), STEADY))
    assert hs.simulate(two_demands(), STEADY).summary().text[0].startswith("These demands go short")
    named = facts(STEADY, two_demands().operated(demand="town"))
    assert 'can be promised to "town"' in named["text"][0]
    assert (
        hs.outlook(two_demands(), STEADY).summary().text[0].startswith("The chance of a shortage")
    )


def test_with_no_promise_the_stress_test_shows_what_is_delivered():
    model = hs.fit(record(seasonal_river(20)), "thomas-fiering-log")
    scheme = two_demands().replace(
        demands=[hs.Demand(name="town", flow="90 Mm3"), hs.Demand(name="mill", flow="10 Mm3")]
    )
    risk = hs.monte_carlo(model, scheme, traces=64, years=3, seed=1)
    drier = model.stressed(0.8).generate(64, 3, 1, parameter_uncertainty=True)
    delivered = np.minimum(drier.values, 100).mean()
    assert hs.stress_test(risk, [0.8], [1]).to_frame().iloc[0, 0] == approx(delivered)


def test_plants_with_their_own_targets_are_judged_on_those():
    """Each has the same flow. The one that asks for more limits the share of both."""
    nodes = [
        hs.Node(name=name, reservoir=dam(0, target=f"{target} MW"), inflow="flow")
        for name, target in (("small", 1), ("large", 4))
    ]
    found = facts(STEADY, hs.System(nodes=nodes))
    firm = megawatts(fifth_percentile(YEARS.min(axis=1)), 100)
    assert found["firm_share"] == approx(firm / 4, rel=2e-5)
    met = 100 * (megawatts(YEARS, 100) >= 4).mean()
    assert f"the target at large is met in {met:.3g}% of the months" in found["text"][0]
    assert "together" not in " ".join(found["text"])


def test_a_later_decade_starts_from_what_the_years_before_have_left():
    """A river of 10 and a pool of 1,200: the first decade may use it all, and gets 20. At that
    rate nothing is left for the third, which holds only what thirty years do.
    """
    found = facts(hs.Ensemble(np.full((20, 360), 10.0), "Mm3"), tank(1200, target="9 Mm3"))
    assert found["tables"]["promise_by_years"][0]["value"] == approx(20, rel=2e-4)
    assert found["promise_in_later_decade"] == approx(10 + 1200 / 360, rel=1e-3)
    early_drought = np.tile(np.r_[np.zeros(120), np.full(240, 50.0)], (20, 1))
    found = facts(hs.Ensemble(early_drought, "Mm3"), tank(1200, target="9 Mm3"))
    # Over 50 a month, the pool never gains water after the drought has emptied it.
    assert found["promise_in_later_decade"] == approx(50, rel=1e-3)


def test_the_p_values_are_also_given_with_the_surplus_generated():
    scheme = dam(1e-6, target="1 MW", secondary=False)
    tables = facts(STEADY, scheme)["tables"]
    own, more = (
        tables[name][0]["energy, one year [GWh]"] for name in tables if "annual_en" in name
    )
    assert own == approx(8.64)
    assert more == approx(8.64 * megawatts(np.median(YEARS), 100), rel=1e-4)


def test_the_check_lowers_a_promise_that_does_not_hold():
    risk = hs.monte_carlo(STEADY, tank(0, target="9 Mm3"))
    too_high = replace(risk.promised, values=1.5 * risk.promised.values)
    mended = checked(too_high, risk.futures, 0.95)
    assert mended.promise(0.95)[0] == approx(fifth_percentile(YEARS.min(axis=1)), rel=3e-5)
    assert min(mended.check.held.values()) >= 0.95


@pytest.mark.parametrize("weak_first", [False, True])
def test_a_promise_needs_only_the_weakest_traces(weak_first, monkeypatch):
    """If the first traces mislead, the others are searched after all."""
    order = np.argsort(YEARS.min(axis=1)) if weak_first else np.arange(200)
    flows = hs.Ensemble(STEADY.values[order], "Mm3")
    risk = hs.monte_carlo(flows, tank(0, target="9 Mm3"))
    monkeypatch.setattr(percentiles, "MOST_PILOT", 64)
    search = risk.promised.search.piloted(200, 0.95)
    found, every = search.for_promise(search.of_first(200), 0.95), np.sort(YEARS.min(axis=1))
    assert np.isinf(found).any() != weak_first
    assert quantile_estimate(found, 0.05) == approx(every[[10, 2, 17]], rel=2e-5)
    assert np.sort(search.completed(found)) == approx(every, rel=2e-5)


def test_a_long_run_gives_each_traces_firm_output_when_it_is_asked_for():
    least = np.random.default_rng(5).uniform(5, 25, 3000)
    risk = hs.monte_carlo(hs.Ensemble(np.outer(least, np.ones(12)), "Mm3"), tank(0, target="9 Mm3"))
    assert risk.firm_yield(0.95) == approx(np.sort(least)[150], rel=2e-5)
    assert risk.firm_yield(0.5) == approx(np.sort(least)[1500], rel=2e-5)
    assert risk.to_frame()["firm"].to_numpy() == approx(least, rel=2e-5)


def test_a_long_run_takes_the_strictest_weaker_standard_too():
    """A tenth of the futures have one dry year in twenty, which 90% of years allows."""
    years = np.full((2100, 20), 10.0) + np.random.default_rng(6).uniform(0, 1, (2100, 1))
    years[::10, 3] = 0
    found = facts(hs.Ensemble(years.repeat(12, axis=1), "Mm3"), tank(0, target="9 Mm3"))
    assert found["weaker_standard"] == "90% of years"


def test_a_demand_that_is_cut_to_nothing_is_not_simply_called_met():
    """A dry river leaves 100, 85, 70 and then 55, which is under the line for the other nine months."""
    found = facts(hs.Ensemble(np.zeros((20, 12)), "Mm3"), staged_farm(15, 0).operated(demand=None))
    assert 'A stage cuts to nothing "farm" in 75% of the months' in found["text"][0]


def test_a_study_that_only_keeps_a_flow_is_promised_no_draft():
    scheme = tank(50).replace(demands=[hs.Demand(name="fish", kept_at="dam", flow="9 Mm3")])
    found = facts(STEADY, scheme)
    assert "firm_yield" not in found and "can be promised for" not in " ".join(found["text"])


def test_a_lenient_promise_says_what_it_gets_and_its_table_names_the_standard(tmp_path):
    """Half of 20 is asked of a river of 10."""
    river = hs.Ensemble(np.full((20, 24), 10.0), "Mm3")
    risk = hs.monte_carlo(river, tank(0, target="9 Mm3", standard="50% of volume"))
    assert risk.firm_yield() == approx(20, rel=2e-4)
    assert "it gets 10.0 Mm3/month on average" in risk.summary().text[0]
    hs.save(risk, tmp_path / "risk.csv")
    assert "50% of volume" in (tmp_path / "risk.csv").read_text()


def test_the_seniors_may_fail_in_as_many_years_as_the_standard_allows():
    """January's draft leaves the town short in a dry February, which comes in one year of four."""
    season = hs.Monthly(unit="Mm3", monthly=[1] + [0] * 11)
    scheme = tank(100, target=season, withdrawal="30 Mm3", standard="75% of years")
    years = [0, 0] + [200] * 10 + ([0] + [200] * 11) * 3
    risk = hs.monte_carlo(hs.Ensemble(np.tile(years, (20, 1)), "Mm3"), scheme)
    assert risk.firm_share(0.95) == approx(100 - 30, rel=2e-4)
