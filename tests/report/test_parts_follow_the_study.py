"""A report has the parts that its study calls for, each figure once, and none of the user's folders."""

import html
import re
import shutil
from pathlib import Path

import pytest

import hydrostoch as hs
from hydrostoch.report.inputs import scheme_tables
from hydrostoch.report.page import alike_together

FEW = ["--traces", 40, "--years", 10, "--seed", 1, "--no-comparison"]


def report(cli, study):
    code, _, errors = cli("reliability", study, *FEW, "--out", Path("out").resolve())
    assert code == 0, errors
    return re.sub(r'src="data:[^"]*"', "", html.unescape(Path("out/report.html").read_text()))


def check(page, folder):
    for table in re.findall(r"<tbody>(.*?)</tbody>", page, re.S):
        rows = [re.findall(r"<td.*?>(.*?)</td>", row)[1:] for row in table.split("</tr>")[:-1]]
        assert rows and not any(set(row) <= {"-", ""} for row in rows), table
    assert str(folder) not in page and "target of 0" not in page
    page = re.sub(r"Each reservoir, against.*?</table>", "", page, flags=re.S)  # of one plant
    number = r"([\d,.]*\d)"
    for sayings in (
        [rf"{number} GWh in nine years", rf">P90</td><td>{number}"],
        [rf"Its mean is {number}", rf">mean</td><td>{number}", rf">mean energy</td><td>{number}"],
        [rf'answer">{number} \S+ can be', rf">With parameter uncertainty</td><td>{number}"],
        [rf"record alone gives a firm \w+ of {number} ", rf"carries only {number} "],
    ):
        assert len({value for saying in sayings for value in re.findall(saying, page)}) <= 1, (
            sayings
        )


@pytest.mark.parametrize("example", ["water-supply", "three-dams", "valley"])
def test_no_table_is_empty_and_no_figure_has_two_values(cli, tmp_path, monkeypatch, example):
    monkeypatch.setattr("hydrostoch.risk.follow_up.MOST_FOLLOWED", 20)
    cli("init", "dam", "--example", example)
    page = report(cli, tmp_path / "dam/study.toml")
    check(page, tmp_path)
    assert "Read from flows.csv." in page


def test_a_plant_with_no_target_has_a_report_about_energy(cli, tmp_path):
    cli("init", "dam", "--example", "run-of-river")
    study = Path("dam/study.toml")
    curve = 'efficiency = { head = { unit = "m", values = [1, 500] }, efficiency = [0.81, 0.92] }'
    study.write_text(
        re.sub(r"(?m)^efficiency.*", curve, re.sub(r"(?m)^(target|step) .*", "", study.read_text()))
    )
    page = report(cli, study)
    check(page, tmp_path)
    assert re.findall("<h2>(.*?)</h2>", page)[0] == "Energy and capacity"
    assert "Figure: flow duration" in page and "<td>0.92</td>" in page
    assert "target" not in page.lower().partition("<body>")[2]
    loaded = hs.load_study(study)
    risk = hs.monte_carlo(hs.fit(loaded.record), loaded.reservoir, traces=40, years=10, seed=1)
    unchanged = hs.stress_test(risk, [1], [1]).summary().tables["stress_test"].cells().iloc[0, 1]
    assert f"and {unchanged} GWh in nine years" in page


@pytest.mark.parametrize("name", ["barra-bonita", "folsom", "nyc-delaware"])
def test_the_reports_of_real_schemes(cli, public_data, tmp_path, name):
    shutil.copytree(public_data / "dams" / name, tmp_path / name, copy_function=shutil.copyfile)
    check(report(cli, tmp_path / name), tmp_path)


def test_like_warnings_become_one():
    told = [
        f"The flow at {name} is missed in {n}% of months. Keep more."
        for name, n in (("Ash", 1), ("Elm Dam", 2.5))
    ]
    assert alike_together([told[0], "Another thing.", told[1]]) == [
        "The flow at Ash is missed in 1% of months. "
        "The flow at Elm Dam is missed in 2.5% of months. Keep more.",
        "Another thing.",
    ]


def test_a_generator_that_fails_a_test_is_among_the_warnings(cli):
    cli("reliability", "rihand", *FEW, "--generator", "thomas-fiering", "--out", "out.html")
    assert re.search('class="warning">The generator fails to keep', Path("out.html").read_text())


def test_the_inputs_give_each_link_with_its_own_keys():
    turbines = hs.Plant(efficiency=0.9, head="50 m", capacity="4 MW")
    tunnel = hs.Link(
        name="tunnel", taken_from="High", flows_to="Low", capacity="9 m3/s", plant=turbines
    )
    system = hs.System(
        nodes=[hs.Node(name="High", inflow="A"), hs.Node(name="Low")], links=[tunnel]
    )
    assert scheme_tables(system)["input_links"].cells().iloc[0].to_dict() == {
        "name": "tunnel",
        "taken from": "High",
        "flows to": "Low",
        "capacity": "9 m3/s",
        "plant's efficiency": "0.9",
        "plant's fixed head": "50 m",
        "plant's capacity": "4 MW",
    }
