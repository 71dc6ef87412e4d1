"""Each recipe of docs/formulas.md, as it is printed there, against a calculation by hand."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hydrostoch as hs

pytestmark = pytest.mark.filterwarnings("ignore::hydrostoch.HydrostochWarning")
PAGE = (Path(__file__).parents[2] / "docs" / "formulas.md").read_text(encoding="utf-8")
RECIPES = dict(re.findall(r"^### (.*?)\n.*?```toml\n(.*?)```", PAGE, re.M | re.S))
# 100 Mm3 when full, and 1 m higher for each 10 Mm3
LAKE = """
[[reservoirs]]
name = "Lake"
full_storage = "100 Mm3"
curve = { storage = { unit = "Mm3", values = [0, 100] }, level = { unit = "m", values = [100, 110] } }
"""
BY_MONTHS, BY_DAYS = 'month_length = "30 day"', 'step = "day"'


@pytest.fixture
def cooked(tmp_path):
    """Simulate a recipe. `more` follows it, and `lake` is the rest of that node's keys."""

    def run(title, flows, unit="Mm3", start="2001-01", lake='inflow = "River"', more=""):
        by_days = start.count("-") == 2
        dates = pd.period_range(start, periods=len(flows), freq="D" if by_days else "M")
        pd.DataFrame({"date": dates, "River": flows}).to_csv(tmp_path / "flows.csv", index=False)
        head = f'format = 1\ninflow = {{ file = "flows.csv", unit = "{unit}" }}\n'
        rule = f"[operation]\n{BY_DAYS if by_days else BY_MONTHS}\n"
        (tmp_path / "study.toml").write_text(f"{head}{rule}{LAKE}{lake}\n{RECIPES[title]}\n{more}")
        study = hs.load_study(tmp_path)
        return hs.simulate(study.reservoir, study.record)

    return run


def got(run, name):
    return pytest.approx(run.deliveries()[name].tolist(), abs=1e-7)


def test_every_recipe_is_tested():
    source = Path(__file__).read_text(encoding="utf-8")
    assert [title for title in RECIPES if f'"{title}"' not in source] == []


def test_an_annual_licence_runs_out_and_is_renewed(cooked):
    """9,000 ML are 300 days of 30."""
    run = cooked("An annual licence", np.full(395, 50), "ML/day", "2001-04-01")
    assert got(run, "town") == [30] * 300 + [0] * 65 + [30] * 30
    assert run.failed.sum() == 65


def test_a_rolling_licence_gives_twenty_days_in_thirty(cooked):
    run = cooked("A rolling licence", np.full(90, 50), "ML/day", "2001-01-01")
    assert got(run, "town") == ([30] * 20 + [0] * 10) * 3


def test_a_pump_leaves_its_hands_off_flow_and_keeps_its_licence(cooked):
    """After 0 + 400 + 5 x 3,500, the licence has 2,100 left. It is renewed on the 32nd day."""
    flows = [500, 1000] + [9000] * 60
    more = '[[reservoirs]]\nname = "Intake"\ninflow = "River"'
    empty = 'initial_storage = "empty"'
    run = cooked("A hands-off flow on a pump", flows, "ML/day", "2001-12-01", empty, more)
    pumped = run.link_flows()["pump"].tolist()
    assert pumped[:33] == pytest.approx([0, 400, *[3500] * 5, 2100, *[0] * 23, 3500, 3500])


def test_a_flow_is_owed_only_as_far_as_it_comes(cooked):
    run = cooked("This flow, or the inflow if that is less", [8, 5, 3, 0, 6], "m3/s")
    assert got(run, "fish") == [5, 5, 3, 0, 5]
    assert run.performance()["time_reliability"] == 1


def test_an_intake_fails_under_its_level(cooked):
    """The months begin with 100, 85, 70, 55, 55 and 60 Mm3, which is just at the level."""
    run = cooked("An intake that fails under a level", [0, 0, 0, 0, 5, 0])
    assert got(run, "cooling") == [15, 15, 15, 0, 0, 15]
    assert run.failed.sum() == 2


def test_irrigation_leaves_the_reserve(cooked):
    """The months begin with 100, 75, 50, 35 and 30 Mm3."""
    run = cooked("A reserve that irrigation may not draw", np.zeros(5))
    assert got(run, "farms") == [20, 20, 10, 0, 0]
    assert got(run, "town") == [5] * 5


def test_an_outlet_passes_less_as_the_pool_falls(cooked):
    """It passes 0.2 m3/s for each Mm3, which in a month is 51.84% of the storage."""
    river = '[[demands]]\nname = "river"\nkept_at = "Lake"\nflow = "50 m3/s"'
    run = cooked("An outlet whose capacity goes by the level", np.zeros(4), more=river)
    assert got(run, "river") == [20 * 0.4816**month for month in range(4)]


def test_a_restriction_stays_until_the_higher_line(cooked):
    """The months begin with 100, 80, 60, 40, 60, 79, 80 and 60 Mm3."""
    run = cooked("A restriction that is lifted at a higher line", [0, 0, 0, 30, 29, 11, 0, 0])
    assert run.stages()["ban"].tolist() == [0, 0, 0, 1, 1, 1, 0, 0]
    assert got(run, "town") == [20, 20, 20, 10, 10, 10, 20, 20]


def test_a_restriction_lasts_three_months_although_the_pool_refills(cooked):
    run = cooked("A restriction that lasts a least time", [0, 0, 0, 100, 20, 20, 20, 20])
    assert run.stages()["ban"].tolist() == [0, 0, 0, 1, 1, 1, 0, 0]


def test_a_release_ramps_up_and_down(cooked):
    """16 m3/s are asked for five days, and then nothing."""
    pulse = '{ unit = "m3/s", yearly = { "01-01" = 16, "01-06" = 0 } }'
    more = f'[[demands]]\nname = "river"\nkept_at = "Lake"\nflow = {pulse}'
    title = "A limit on how fast a release may change"
    run = cooked(title, np.zeros(31), "m3/s", "2001-01-01", more=more)
    sent = -np.diff(run.to_frame("Lake").storage, prepend=100) / 0.0864
    assert sent[:12] == pytest.approx([6, 10, 14, 16, 16, 13, 10, 7, 4, 1, 0, 0], abs=1e-6)


def test_a_treaty_is_cut_in_a_dry_year_and_has_its_arrears(cooked):
    """From October the inflows sum to 10, 20, 70 and 90, against a usual 20, 40, 60 and 80.

    So 5, 10, 30 and 40 are owed. The outlet passes only 15 a month, and 5 are made good later.
    """
    lake = 'inflow = "River"\ninitial_storage = "50 Mm3"\noperation = { max_release = "15 Mm3" }'
    run = cooked("A treaty", [10, 10, 50, 20, 20], start="2001-10", lake=lake)
    assert run.deliveries(asked=True)["treaty"].tolist() == pytest.approx([5, 5, 20, 15, 10])
    assert got(run, "treaty") == [5, 5, 15, 15, 10]


def rewritten(folder, tmp_path, change):
    """A real study with its text changed, and its files where they are."""
    text = change((folder / "study.toml").read_text(encoding="utf-8"))
    text = re.sub(r'"([\w-]+\.csv)"', lambda name: f'"{(folder / name[1]).as_posix()}"', text)
    (tmp_path / "study.toml").write_text(text, encoding="utf-8")
    study = hs.load_study(tmp_path)
    return hs.simulate(study.reservoir, study.record)


THAMES = """
[values]
first = { unit = "%", monthly = [80, 85, 90, 92, 90, 85, 80, 70, 65, 70, 75, 80] }
second = { unit = "%", monthly = [50, 55, 60, 62, 60, 55, 50, 40, 35, 40, 45, 50] }
licence = { formula = "('QUOTA' - so_far(carried('pump'), 'January')) / step" }
[[reservoirs]]
name = "Intake"
inflow = "Thames"
[[reservoirs]]
name = "Reservoir"
full_storage = "200 Mm3"
[[links]]
name = "pump"
taken_from = "Intake"
flows_to = "Reservoir"
capacity = { formula = "min('3500 ML/day', flow('Thames') - '600 ML/day', value('licence'))" }
[[stages]]
name = "restrictions"
storage_of = "Reservoir"
below = [{ formula = "value('first')" }, { formula = "value('second')" }]
"""


@pytest.mark.parametrize(
    ("quota", "days", "pumped"),
    [("9 km3", [43, 7025, 3006], 568.7), ("600 Mm3", [44, 7428, 3250], 565.0)],
)
def test_the_thames_as_pywr_and_a_separate_calculation_have_it(
    public_data, tmp_path, quota, days, pumped
):
    def with_a_pump(text):
        head, london = text[: text.index("[[reservoirs]]")], text[text.rindex("[[demands]]") :]
        return head + THAMES.replace("QUOTA", quota) + london

    run = rewritten(public_data / "dams" / "thames", tmp_path, with_a_pump)
    stage = run.stages()["restrictions"]
    assert [run.failed.sum(), sum(stage > 0), sum(stage > 1)] == days
    assert run.link_flows()["pump"].sum() / 30e3 == pytest.approx(pumped, abs=0.05)


def test_conowingo_with_its_licence_or_the_inflow_if_that_is_less(public_data, tmp_path):
    """As a separate calculation has it, by hours."""
    dates = '{ "04-01" = 10000, "05-01" = 7500, "06-01" = 5000, "09-15" = 3500 }'

    def by_formula(text):
        target = "target = { formula = \"min(value('licence'), flow())\" }"
        text = re.sub("(?m)^target = .*", target, text).replace('step = "day"', 'step = "hour"')
        return f'{text}\n[values]\nlicence = {{ unit = "cfs", yearly = {dates} }}'

    run = rewritten(public_data / "dams" / "conowingo", tmp_path, by_formula)
    assert (run.to_frame().deficit.resample("D").mean() > 1).sum() == 484
    assert run.performance()["mean_energy"] == pytest.approx(1642, abs=0.5)
