import html
import json
import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import matplotlib
import pandas as pd
import pytest
from helpers import record, seasonal_river, tank
from matplotlib import pyplot

import hydrostoch as hs
from hydrostoch.summary import Table

HOSTILE = "<script>document.title='ran'</script> & $\\oops$"


@pytest.fixture
def report(cli):
    cli("init", "my dam")
    study = Path("my dam/study.toml")
    study.write_text(study.read_text().replace('"My reservoir"', json.dumps(HOSTILE)))
    assert cli("reliability", study, "--traces", 200, "--years", 10, "--out", "out")[0] == 0
    return Path("out/report.html").resolve()


def test_the_report_is_complete_and_its_command_repeats_it(report, cli):
    text = report.read_text()
    assert re.findall("<h2>(.*?)</h2>", text) == [
        "Power against reliability",
        "Energy and capacity",
        "Levels and the critical drought",
        "Failures",
        "Climate stress test",
        "How well the generator keeps the record",
        "How far the answer moves with the generator",
        "Inputs",
    ]
    assert re.search(r'class="answer">[\d.]+ MW can be promised', text)
    assert all(
        link.startswith(("data:", "#")) for link in re.findall('(?:src|href)="([^"]*)', text)
    )
    files = {path.name for path in report.parent.iterdir()}
    assert {"summary.json", "firm_power.csv", "generators.csv", "reliability.png"} <= files
    assert "checkpoint" not in files
    first = json.loads(report.with_name("summary.json").read_text())
    command = shlex.split(html.unescape(re.search("<pre>(.*?)</pre>", text)[1]))
    command[command.index("out")] = "again.json"
    assert json.loads(cli(*command[1:], "--json")[1])["text"] == first["text"]


def test_in_a_browser_pictures_load_text_stays_text_and_a_phone_needs_no_scrolling(
    report, tmp_path
):
    browser = (
        os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
    )
    if not browser:
        pytest.skip("Chromium is not installed")
    probe = tmp_path / "probe.html"
    probe.write_text(
        f'<iframe style="width: 360px" src="{report.as_uri()}"></iframe><script>onload = () => {{'
        "const page = frames[0].document, root = page.documentElement;"
        "document.body.textContent = JSON.stringify({title: page.querySelector('h1').textContent,"
        "scripts: page.scripts.length, overflow: root.scrollWidth - root.clientWidth,"
        "loaded: [...page.images].map(image => image.naturalWidth > 0)})}</script>"
    )
    flags = ["--headless", "--disable-gpu", "--no-first-run", "--disable-background-networking"]
    flags += ["--disable-quic", "--disable-component-update", "--disable-sync"]
    flags += ["--allow-file-access-from-files", f"--user-data-dir={tmp_path / 'profile'}"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    shown = subprocess.run(
        [browser, *flags, "--dump-dom", probe.as_uri()], capture_output=True, text=True, timeout=120
    ).stdout
    seen = json.loads(html.unescape(re.search("<body>(.*)</body>", shown, re.S)[1]))
    assert seen == {
        "title": f"{HOSTILE}: Reliability",
        "scripts": 0,
        "overflow": 0,
        "loaded": [True] * 13,
    }


@pytest.mark.parametrize(
    "words",
    [
        "validate rihand --generator kirsch --traces 40",
        "forecast rihand",
        "outlook rihand --storage 4",
    ],
)
def test_other_verbs_write_reports_in_the_same_style(cli, words):
    assert cli(*words.split(), "--out", "r.html")[0] == 0
    text = Path("r.html").read_text()
    assert 'class="answer"' in text
    assert f"<pre>hydrostoch {words}" in text
    assert "data:image/png" in text


def every_kind_of_result(rihand):
    flows, dam = rihand.record, rihand.reservoir
    model, parts = hs.fit(flows), hs.decompose(flows)
    traces, cascade = model.generate(20, 3, 1), hs.load_study("cascade").reservoir
    odd = record(seasonal_river(10)[:, None] * [1, 2], sites=[HOSTILE, "b"])
    supply = hs.monte_carlo(
        hs.fit(odd.select(HOSTILE)), tank(300, target="80 Mm3"), traces=1, years=1, seed=1
    )
    return [
        *(flows, odd, model, traces, parts, parts.trend, parts.chain(), supply),
        *(hs.simulate(scheme, q) for scheme in (dam, cascade) for q in (flows, traces)),
        hs.anderson_goodman(flows, shuffles=20),
        hs.inspect_flows(flows),
        hs.periodogram(flows),
        hs.mann_kendall(flows),
        hs.pettitt(flows),
        hs.validate(odd, "kirsch", 20),
        hs.hindcast(flows, "periodic-ar", 2, 12),
        hs.size(dam, flows, traces, capacities=["5 MAF", "8 MAF"]),
        hs.sweep(traces, dam, ["80 MW", "150 MW"]),
        hs.by_start_month(dam, flows),
        hs.carry_over(dam, flows, 2),
        hs.derive_rule_curves(dam, flows, 5, least="50 MW"),
        hs.fit_curve(dam.curve.storage, dam.curve.level),
        hs.drawdown_policies(("20 m", "8 m"), ("5 m3/s", "9 m3/s"), "90 day"),
        hs.follow_load(dam, flows.between("1946-10", "1947-09")),
        hs.backtest(dam, flows, years=1),
        hs.reproduce("lecture"),
    ]


def test_every_result_prints_plots_and_leaves_matplotlib_alone(rihand):
    before = dict(matplotlib.rcParams)
    for result in every_kind_of_result(rihand):
        assert result.summary().title in repr(result)
        assert "<script>" not in result._repr_html_()
        json.dumps(result.summary().to_dict(), allow_nan=False)
        ax = pyplot.figure().add_subplot()
        assert result.plot(ax) is ax
        assert ax.has_data()
        assert ax.get_title("left")
        ax.figure.canvas.draw()
        pyplot.close("all")
    assert dict(matplotlib.rcParams) == before


def test_a_table_never_rounds_a_share_up_to_certainty():
    frame = pd.DataFrame({"time": [0.999996, 0.9, 1.0]})
    assert list(Table("Reliability", frame).cells()["time"]) == ["0.999", "0.900", "1.000"]
