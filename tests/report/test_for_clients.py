"""What a client or a lender asks for, against direct calculations."""

import json
import warnings
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from matplotlib import pyplot

import hydrostoch as hs
from hydrostoch import plotting

PRICES = [30, 30, 40, 40, 50, 50, 60, 60, 50, 40, 30, -5]


@pytest.fixture(scope="module")
def priced(rihand):
    """A run of 25 years with its history, as (trace, year, month from October)."""
    price = hs.Monthly(unit="USD/MWh", monthly=PRICES)
    dam = rihand.reservoir.operated(secondary=True, price=price, month_length=None)
    traces = hs.fit(rihand.record).generate(60, 25, 1, start_month=10)
    run = hs.simulate(dam, traces)
    months = {name: run[name].reshape(60, 25, 12) for name in ("power", "level", "storage")}
    hours = 24 * np.array(run.index.days_in_month).reshape(25, 12)
    return hs.monte_carlo(traces, dam), months | {"mwh": months["power"] * hours}


@pytest.mark.parametrize("chance", [50, 75, 90, 99])
def test_each_p_value_equals_a_direct_calculation(priced, chance):
    risk, months = priced
    row = risk.annual_energy().loc[f"P{chance}"]
    energy, revenue = months["mwh"].sum(axis=2) / 1e3, months["mwh"] @ np.roll(PRICES, -9)
    for years, name in ((energy, "energy, {} [GWh]"), (revenue, "revenue, {} [USD]")):
        decades = [years[:, :10].mean(axis=1), years[:, 10:20].mean(axis=1)]
        assert row[name.format("one year")] == pytest.approx(np.percentile(years, 100 - chance))
        assert row[name.format("ten-year mean")] == pytest.approx(
            np.percentile(decades, 100 - chance)
        )
    installed = 300 * 24 * (25 * 365 + 6) / 25 / 1e3  # six of the years are leap years
    assert row["capacity factor, one year [%]"] == pytest.approx(
        100 * np.percentile(energy, 100 - chance) / installed
    )
    value = row["energy, one year [GWh]"]  # many years give just the target
    assert np.mean(energy > value + 1e-3) <= chance / 100 <= np.mean(energy > value - 1e-3)


def test_the_chance_of_each_mark_equals_a_direct_count(priced):
    risk, months = priced
    table = risk.chances_below("820 ft")
    for mark, under in (
        ("full", months["level"] < 880 - 1e-6),
        ("dead storage", months["level"] < 774 + 1e-6),
        ("820 ft", months["level"] < 820),
    ):
        counted = [under.mean(), under.any(axis=2).mean(), under.any(axis=(1, 2)).mean()]
        np.testing.assert_allclose(
            table.loc[mark].filter(like="%").astype(float), 100 * np.array(counted)
        )
    assert list(table["level"]) == pytest.approx([880, 774, 820])


def test_dependable_capacity_follows_the_head_and_the_outages():
    """100 m3/s under H metres give 0.981 H MW. The pool falls 10 m a month, from 100 m."""
    dam = hs.Reservoir(
        full_storage="100 Mm3",
        curve={"storage": {"unit": "Mm3", "values": [0, 100]},
               "level": {"unit": "m", "values": [0, 100]}},
        plant=hs.Plant(
            efficiency=1.0, tailwater="0 m", capacity="80 MW", max_discharge="100 m3/s",
            min_level="55 m", availability=[1, 1, 0.5, *[1] * 9],
        ),
        operation={"target": "10 Mm3"},
    )  # fmt: skip
    risk = hs.monte_carlo(hs.Ensemble(np.zeros((3, 12)), "Mm3", start_month=1), dam)
    expected = [80, 0.981 * 80, 0.5 * 0.981 * 70, 0.981 * 60, 0, 0]
    np.testing.assert_allclose(risk.dependable_capacity()["capacity [MW]"][:6], expected)


def test_the_stress_test_repeats_the_run_in_each_climate(rihand):
    model, keys = hs.fit(rihand.record), {"traces": 200, "years": 10, "seed": 1}
    grid = hs.stress_test(
        hs.monte_carlo(model, rihand.reservoir, **keys), [0.8, 1], [1, 1.2]
    ).to_frame()
    for (variability, mean), promise in grid.stack().items():
        direct = hs.monte_carlo(model.stressed(mean, variability), rihand.reservoir, **keys)
        assert promise == pytest.approx(direct.firm_power(0.95), rel=2e-4)


def test_change_factors_scale_their_months_and_are_kept(rihand, cli):
    model, factors = hs.fit(rihand.record), np.linspace(0.5, 1.6, 12)
    plain = model.generate(3, 2, 1, start_month=4).values
    changed = model.stressed(0.9, by_month=factors)
    hs.save(changed, "model.json")
    for each in (changed, hs.load_model("model.json")):
        scaled = each.generate(3, 2, 1, start_month=4).values
        np.testing.assert_allclose(
            scaled[..., 0], 0.9 * plain[..., 0] * np.tile(np.roll(factors, -3), 2)
        )
    words = "reliability", "rihand", "--traces", 64, "--years", 5, "--seed", 1, "--json"
    by_month, whole = (
        json.loads(cli(*words, *more)[1])
        for more in (("--monthly-factors", ",".join(["0.5"] * 12)), ("--mean-scale", 0.5))
    )
    assert by_month["firm_power"] == whole["firm_power"]
    assert "twelve" in cli(*words, "--monthly-factors", "1,2")[2]


def test_a_report_has_the_observations_readable_inputs_and_one_workbook(cli):
    cli("init", "dam")
    study = Path("dam/study.toml")
    run = hs.simulate(*(getattr(hs.load_study(study), part) for part in ("reservoir", "record")))
    pd.DataFrame({"power [MW]": run.to_frame()["power"] + 1}).to_csv("dam/seen.csv")
    text = study.read_text().replace('"My reservoir"', '"=1+1"')
    study.write_text(text + '\n[observed]\nfile = "seen.csv"\npower = "power"\n')
    words = "reliability", study, "--traces", 64, "--years", 10, "--no-comparison", "--out", "out"
    assert cli(*words)[0] == 0
    page = Path("out/report.html").read_text()
    assert "The model against what was observed" in page and "Full storage" in page
    assert "full_storage" not in page
    book = openpyxl.load_workbook("out/tables.xlsx")
    assert book["contents"]["A1"].data_type == "s"
    stored = json.loads(Path("out/summary.json").read_text())["tables"]
    assert set(stored) | {"input_reservoir"} <= set(book.sheetnames)
    for name in ("annual_energy", "observed", "stress_test"):
        heading, *rows = list(book[name].values)[1:]
        assert [dict(zip(heading, row, strict=True)) for row in rows] == [
            pytest.approx(r) for r in stored[name]
        ]
    assert stored["observed"][0]["bias"] == pytest.approx(-1)
    book.save("out/tables.xlsx")  # the user's own, from now on
    assert "tables.xlsx, which hydrostoch did not write" in cli(*words)[2]


def test_a_cascade_has_its_network_its_total_and_a_panel_for_each_plant():
    study = hs.load_study("cascade")
    run = hs.simulate(study.reservoir, study.record)
    names = [node.name for node in study.reservoir.downstream_order()]
    drawn = {name: draw(None) for name, draw in run.figures().items()}
    assert [text.get_text().partition(":")[0] for text in drawn["network"].texts] == names
    lines = {line.get_label(): line.get_ydata() for line in drawn["power"].lines}
    np.testing.assert_allclose(lines["Total power"], run["power"][0])
    np.testing.assert_allclose(lines["Target"], 105)
    assert [ax.get_title("left") for ax in drawn["each_plant"].figure.axes[1:]] == names
    pyplot.close("all")


def labelled(name, values=(0, 1)):
    ax = plotting.axes(None)
    ax.plot(values, label=name)
    plotting.finish(ax, name, "", "").figure.canvas.draw()
    pyplot.close(ax.figure)
    return ax


def test_large_numbers_are_written_out_and_an_underscore_stays_in_the_legend():
    ax = labelled("_upper", (0, 2e7))
    assert "10,000,000" in [tick.get_text() for tick in ax.get_yticklabels()]
    assert not ax.yaxis.get_offset_text().get_text()
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["_upper"]


def test_a_name_in_another_script_gets_a_font_that_has_it_or_a_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # Matplotlib would say that a glyph is missing
        assert len(labelled("\u24b6 dam").get_legend().get_texts()[0].get_fontfamily()) > 1
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        labelled("\U00013000 dam")  # a hieroglyph
    said = " ".join(str(warning.message) for warning in caught)
    assert ("No installed font" in said) == ("missing" in said)
