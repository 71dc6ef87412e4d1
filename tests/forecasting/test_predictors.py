"""Predictors, season volumes and several sites, on invented rivers whose answers are known."""

import json
import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hydrostoch as hs
from hydrostoch.forecasting import catchment

pytestmark = pytest.mark.filterwarnings("ignore::hydrostoch.HydrostochWarning")


def snow_river(years=150, seed=1, snow_from=0):
    """Log flow from April to July is 0.4 of the year's snow score, and noise of 0.15."""
    rng = np.random.default_rng(seed)
    index = pd.period_range("1860-10", periods=12 * years, freq="M")
    score = np.repeat(rng.standard_normal(years), 12)
    melt = index.month.isin([4, 5, 6, 7])
    flows = 100 * np.exp(melt * (1 + 0.4 * score) + 0.15 * rng.standard_normal(len(index)))
    frame = pd.DataFrame(
        {"swe": (20 + 2 * score) ** 2, "noise": rng.standard_normal(len(index))}, index
    )
    frame.loc[~index.month.isin([12, 1, 2, 3, 4]), "swe"] = np.nan
    return pd.Series(flows, index)[:-6], frame[12 * snow_from : -6]


def record_of(flows, unit="Mm3"):
    return hs.FlowRecord(flows, unit)


@pytest.mark.parametrize("snow_from", [0, 100])
@pytest.mark.parametrize("score", [-1.0, 1.0])
def test_snow_gives_the_known_distribution_however_late_it_begins(score, snow_from):
    flows, frame = snow_river(snow_from=snow_from)
    frame.loc[frame.index[-4:], "swe"] = (20 + 2 * score) ** 2
    june = np.log(
        hs.forecast(record_of(flows), predictors=frame).quantiles([0.16, 0.5, 0.84]).iloc[2]
    )
    assert june[0.5] == pytest.approx(math.log(100) + 1 + 0.4 * score, abs=0.15)
    assert 0.13 < (june[0.84] - june[0.16]) / 2 < 0.3  # 0.15 is the truth; flows alone give 0.43


def test_the_output_says_which_predictor_helped():
    flows, frame = snow_river(60)
    made = hs.forecast(record_of(flows), horizon=2, predictors=frame)
    table = made.influence()
    assert table["leads helped"].to_dict() == {"swe": "1 to 2", "noise": "none"}
    assert 55 < table.loc["swe", "error variance removed [%]"] < 92  # at most 0.16 / 0.1825 = 88
    assert "best first: swe. Of no help: noise." in " ".join(made.summary().text)


def test_a_useless_predictor_changes_little():
    flows, frame = snow_river()
    alone = hs.forecast(record_of(flows)).quantiles()
    misled = hs.forecast(record_of(flows), predictors=frame["noise"]).quantiles()
    np.testing.assert_allclose(misled, alone, rtol=0.04)


def with_weather(years=30):
    flows, frame = snow_river(years)
    rng = np.random.default_rng(2)
    warmth = 10 - 10 * np.cos(2 * np.pi * frame.index.month / 12) + rng.standard_normal(len(frame))
    return flows, frame.assign(precip=rng.gamma(4, 20, len(frame)), temp=warmth)


def changed_from(values, month):
    other = values.copy()
    other.iloc[month:] = 3 * other.iloc[month:] + 7
    return other


def test_no_later_predictor_changes_a_forecast():
    flows, frame = with_weather()
    known = len(flows) - 24
    made = [
        hs.forecast(record_of(flows[:known]), predictors=each)
        for each in (frame[:known], changed_from(frame, known), changed_from(frame, known - 1))
    ]
    assert "catchment model" in made[0].influence().index
    np.testing.assert_array_equal(made[0].paths(5, 1).values, made[1].paths(5, 1).values)
    assert not np.allclose(made[0].mean, made[2].mean)


def test_no_later_flow_or_predictor_changes_a_hindcast():
    flows, frame = with_weather()
    known = len(flows) - 12
    real, other = (
        hs.hindcast(record_of(q), horizon=2, origins=12, predictors=p)
        for q, p in ((flows, frame), (changed_from(flows, known), changed_from(frame, known)))
    )
    before = real.origins <= known
    assert before.sum() == 2 and "combined, flows alone" in real.members
    for method, members in real.members.items():
        np.testing.assert_array_equal(members[before], other.members[method][before])
    assert not np.allclose(real.members["combined"][2], other.members["combined"][2])


def test_no_later_flow_or_predictor_changes_a_backtests_decision():
    flows, frame = (each[:-6] for each in snow_river(16))
    dam = hs.Reservoir(
        full_storage="3000 Mm3",
        initial_storage="1500 Mm3",
        plant=hs.Plant(head="100 m", efficiency=0.9),
    )
    known = len(flows) - 6  # April's flow and snow are not known when April is decided
    real, other = (
        hs.backtest(dam, record_of(q), "150 MW", predictors=p, years=1).months["power"].unstack(0)
        for q, p in ((flows, frame), (changed_from(flows, known), changed_from(frame, known)))
    )
    honest = real.columns.drop("perfect foresight")
    np.testing.assert_allclose(real[honest][:7], other[honest][:7], rtol=1e-6)
    assert abs(real - other)["replanned on forecasts"].iloc[7] > 1
    snowier = hs.backtest(
        dam, record_of(flows), "150 MW", predictors=changed_from(frame, known - 1), years=1
    )
    assert abs(snowier.months["power"].unstack(0) - real)["replanned on forecasts"].iloc[6] > 1


def test_predictors_bridge_flows_that_end_early():
    flows, frame = snow_river()
    frame.loc[frame.index[-4:], "swe"] = (20 + 2 * 1.5) ** 2
    flows.iloc[-5:] = np.nan  # the last flow is from before any snow
    june = hs.forecast(record_of(flows), predictors=frame).quantiles([0.5]).iloc[2, 0]
    assert math.log(june) == pytest.approx(math.log(100) + 1.6, abs=0.25)


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda swe: swe.mask(swe.index == swe.index[-1]), "has no value for 1900-03"),
        (lambda swe: swe.mask(swe.index == swe.index[-1], 9e3), "outside all earlier years"),
        (lambda swe: swe[:-14], "no value in the record's last twelve months"),
        (lambda swe: swe[-60:], "it has 5 years beside the flows"),
    ],
)
def test_a_weak_latest_value_is_said_wherever_it_is_used(change, said):
    flows, frame = snow_river(40)
    with pytest.warns(hs.HydrostochWarning, match=said):
        made = hs.forecast(record_of(flows), predictors=change(frame["swe"]))
    dam = hs.Reservoir(full_storage="900 Mm3", plant=hs.Plant(head="100 m", efficiency=0.9))
    for result in (
        hs.outlook(dam, made, target="9 MW", traces=50),
        hs.follow_load(dam, made, "9 MW"),
    ):
        assert said in " ".join(result.summary().warnings)


def test_a_season_that_is_never_measured_is_not_missed():
    flows, frame = snow_river(40)
    assert hs.forecast(record_of(flows[:-8]), predictors=frame["swe"][:-8]).warnings == []


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"predictors": pd.Series([1.0, 2])}, "Index the predictors by month"),
        ({"predictors": "snow.csv"}, "read_predictors"),
        ({"predictors": snow_river(9)[1][:3].shift(-99, "M")}, "Check their dates"),
        ({"predictors": snow_river(9)[1], "method": "state-space"}, "takes no predictors"),
        ({"season": "spring"}, "not a season"),
        ({"season": "1850-04 to 1850-07"}, "must run forward"),
    ],
)
def test_bad_input_is_refused(keys, said):
    with pytest.raises(hs.InputError, match=said):
        hs.forecast(record_of(snow_river(9)[0]), **keys)


def test_the_catchment_model_follows_gr2m():
    """One month by Mouelhi and others (2006), with stores that start half full."""
    x1, rain, evaporation = 400.0, 120.0, 50.0
    phi, psi = math.tanh(rain / x1), math.tanh(evaporation / x1)
    s1 = (200 + x1 * phi) / (1 + phi * 200 / x1)
    s2 = s1 * (1 - psi) / (1 + psi * (1 - s1 / x1))
    soil = s2 / (1 + (s2 / x1) ** 3) ** (1 / 3)
    routed = 30 + (rain + 200 - s1) + (s2 - soil)
    flow = routed**2 / (routed + 60)
    found = catchment.run(np.array([[rain, 0, 0, psi]]), x1, 60.0)[0]
    np.testing.assert_allclose(found, [0, soil, routed - flow, flow])


def test_the_catchment_model_keeps_its_water_through_the_snow():
    forcing = np.random.default_rng(1).uniform(0, 1, (60, 4)) * [5, 1, 3, 0]
    states = catchment.run(forcing, 4.0, 2.0)
    assert states[:, 3].sum() + states[-1, :3].sum() == pytest.approx(3 + forcing[:, 0].sum())


def test_the_weather_may_have_any_name_and_unit():
    flows, frame = with_weather()
    other = pd.DataFrame({"P": frame["precip"] / 25.4, "T": 1.8 * frame["temp"] + 32})
    named = hs.Predictors(other, precipitation="p", temperature="T")
    made = [hs.forecast(record_of(flows), predictors=p) for p in (frame[["precip", "temp"]], named)]
    assert "catchment model" in made[1].influence().index
    np.testing.assert_allclose(made[0].mean, made[1].mean, rtol=1e-3)


def test_volumes_agree_with_the_paths_and_the_quantiles():
    flows, frame = snow_river(60)
    made = hs.forecast(record_of(flows, "m3/s"), predictors=frame)
    seconds = 86400 * np.array([30, 31, 30, 31])
    sums = made.paths(50_000, 5).values[:, :4, 0] @ seconds / 1e6
    table = made.volumes("Apr-Jul")
    np.testing.assert_allclose(
        table["volume"], np.quantile(sums, [0.9, 0.7, 0.5, 0.3, 0.1]), rtol=0.01
    )
    usual = (flows[flows.index.month.isin([4, 5, 6, 7])].to_numpy().reshape(-1, 4) @ seconds).mean()
    np.testing.assert_allclose(table["share of usual"], table["volume"] * 1e6 / usual)
    may = made.volumes("1920-05", 0.9, "m3").iloc[0, 0]
    assert may == pytest.approx(made.quantiles(0.1).iloc[1, 0] * seconds[1], rel=0.01)


def test_a_season_that_has_begun_includes_what_was_observed():
    flows, _ = snow_river(30)
    made = hs.forecast(record_of(flows), horizon=1, season="Dec-May")
    assert len(made.index) == 2
    np.testing.assert_allclose(
        made.volumes()["volume"] - made.volumes("Apr-May")["volume"], flows[-4:].sum()
    )
    with pytest.raises(hs.InputError, match="horizon of 4 months"):
        made.volumes("Apr-Jul")


def test_a_seasons_hindcast_finds_the_skill_of_snow():
    flows, frame = snow_river(60)
    scores = hs.hindcast(
        record_of(flows), "combined", 1, 2, predictors=frame, season="Apr-Jul"
    ).seasons
    # A perfect fit leaves a volume's error at 0.075 of its 0.41, for a skill of 0.82.
    assert 0.45 < scores.loc[("combined", "1 April"), "skill"] < 0.85
    assert abs(scores.loc[("combined, flows alone", "1 April"), "skill"]) < 0.15
    assert (scores["years"] == 20).all()


def test_sites_keep_their_correlation_and_their_own_forecasts():
    rng = np.random.default_rng(3)
    wanted = np.array([[1, 0.8, 0], [0.8, 1, 0], [0, 0, 1]])
    logs = rng.multivariate_normal(np.zeros(3), wanted, 2400)
    for t in range(1, len(logs)):
        logs[t] += 0.6 * logs[t - 1]
    index = pd.period_range("1801-01", periods=len(logs), freq="M")
    frame = pd.DataFrame(np.exp(0.3 * logs), index, ["a", "b", "c"]).assign(
        copy=lambda f: f["a"], dry=0.0
    )
    made = hs.forecast(record_of(frame))
    paths = made.paths(8000, 1).values
    for flows in (paths[:, 0], paths[:, 5], paths.sum(axis=1)):
        np.testing.assert_allclose(stats.spearmanr(flows[:, :3]).statistic, wanted, atol=0.1)
    np.testing.assert_allclose(paths[..., 3], paths[..., 0], rtol=0.01)
    alone = hs.forecast(record_of(frame["b"]))
    np.testing.assert_array_equal(made.mean["b"], alone.mean)
    np.testing.assert_allclose(
        np.quantile(paths[..., 1], 0.9, axis=0), alone.quantiles(0.9)[0.9], rtol=0.03
    )
    assert made.volumes("Jan-Mar").index.names == ["site", "exceedance"]
    assert "5 sites" in str(made) and made.plot()


def test_a_table_of_predictors_is_read_as_people_write_it(tmp_path):
    path = tmp_path / "snow.csv"
    path.write_text(
        "Date;Station;SWE (mm);Flag\n31.01.2001;A1;10,5;ok\n28.02.2001;A1;-999;x\n30.04.2001;A1;30;ok\n"
    )
    frame = hs.read_predictors(path).to_frame()
    assert list(frame) == ["SWE"] and str(frame.index[0]) == "2001-01"
    np.testing.assert_array_equal(frame["SWE"], [10.5, np.nan, np.nan, 30])


def test_days_are_averaged_and_part_of_a_month_is_missing():
    days = pd.Series(np.arange(95.0), pd.date_range("2001-01-01", periods=95))
    np.testing.assert_array_equal(hs.Predictors(days).values[:, 0], [15, 44.5, 74, np.nan])


def test_the_verbs_take_a_file_or_the_studys_section(cli, tmp_path):
    flows, frame = snow_river(14)
    flows.rename("flow [Mm3]").rename_axis("month").to_csv("flows.csv")
    frame.rename_axis("month").to_csv("snow.csv")
    (tmp_path / "study.toml").write_text(
        'format = 1\n[inflow]\nfile = "flows.csv"\n[reservoir]\nfull_storage = "900 Mm3"\n'
        '[operation]\ntarget = "100 Mm3"\n[forecast]\npredictors = "snow.csv"\nuse = ["swe"]\n'
        'season = "Apr-Jul"\n'
    )
    made = hs.forecast(record_of(flows), horizon=4, predictors=frame["swe"])
    flags = "--predictors", "snow.csv", "--predictor", "swe", "--season", "apr-jul"
    for words in (("study.toml",), ("flows.csv", *flags)):
        said = json.loads(cli("forecast", *words, "--horizon", 4, "--json")[1])
        volumes = [row["volume [Mm3]"] for row in said["tables"]["volumes"]]
        np.testing.assert_allclose(volumes, made.volumes("Apr-Jul")["volume"])
    said = json.loads(
        cli("outlook", "study.toml", "--storage", 400, "--horizon", 4, "--seed", 1, "--json")[1]
    )
    direct = hs.outlook(hs.load_study("study.toml").reservoir, made, "400 Mm3", seed=1)
    assert said["commitment"] == pytest.approx(direct.commitment())
    assert "flows alone" in cli("hindcast", "study.toml", "--method", "combined", "--origins", 2)[1]


def test_an_outlook_gives_levels_energy_and_the_chance_of_a_level():
    """Level is 100 m + storage / 10 Mm3; 9.81 MW at 100 m and full efficiency take 10 m3/s."""
    dam = hs.Reservoir(
        full_storage="200 Mm3",
        curve={
            "storage": {"unit": "Mm3", "values": [0, 200]},
            "level": {"unit": "m", "values": [100, 120]},
        },
        plant=hs.Plant(head="100 m", efficiency=1.0),
    )
    inflows = np.array([[0.0, 0], [0, 20], [10, 10], [20, 0]])
    paths = hs.Ensemble(inflows, "m3/s", start_month=12, start_year=2000)
    made = hs.outlook(dam, paths, "110 m", target="9.81 MW", below=["108 m", "50 Mm3"])
    month = 31 * 0.0864  # Mm3 in each m3/s
    np.testing.assert_allclose(
        made.paths["level"], 110 + np.cumsum(inflows - 10, axis=1) * month / 10
    )
    np.testing.assert_allclose(made.paths["energy"], 9.81 * 744 / 1000)
    assert made.chances_below().to_dict("list") == {
        "108 m": [0.5, 0.25, 0.5],
        "50 Mm3": [0, 0.25, 0.25],
    }
    assert "108 m, 50%; 50 Mm3, 25%" in " ".join(made.summary().text)


def test_the_rio_grande_is_planned_with_no_flows_supplied(cli, public_data):
    study = public_data / "dams" / "rio-grande" / "study.toml"
    code, out, _ = cli(
        "outlook", study, "--level", "Furnas=760", "--below", "Furnas=755", "--traces", 64
    )
    assert code == 0 and "755 m at Furnas" in out
    assert cli("schedule", study, "--load", 3000, "--horizon", 3)[0] == 0
