import functools
import json

import pytest

import hydrostoch as hs
from hydrostoch.published.cases import CASES
from hydrostoch.published.comparison import printed_table
from hydrostoch.published.table_5_4 import matrix_powers, printed_matrices
from hydrostoch.reservoir.analysis.rules import rule_curves

reproduce = functools.cache(hs.reproduce)


@pytest.mark.parametrize("case", CASES)
def test_published_values_hold(case):
    result = reproduce(case)
    assert result.checks
    assert {c.name: c.difference for c in result.checks if not c.passed} == {}


@pytest.mark.parametrize("case", CASES)
def test_each_case_opens_with_what_is_and_is_not_reproduced(case):
    result = reproduce(case)
    assert result.summary().text[0].startswith(f"{result.outcome.capitalize()}. ")
    assert result.outcome == "reproduced" or result.not_reproduced
    if result.outcome in ("reproduced", "partly reproduced"):
        assert {"printed", "quoted"} & {check.against for check in result.checks}


def test_table_2_5_shuts_down_in_twenty_months():
    study = hs.load_study("table-2-5")
    assert hs.simulate(study.reservoir, study.record).failed.sum() == 20


def test_table_5_16_opens_with_how_far_its_forecasts_are_from_the_printed_ones():
    # July 1959 is printed as 14640, and recalculated as 26610: 82% more.
    opening = reproduce("table-5-16").summary().text[0]
    assert opening.startswith("Not reproduced. The stated method does not give")
    assert "a median of 8%, and by 82% in July 1959" in opening
    assert "16 are within 10%" in opening


def test_the_stored_table_5_16_is_as_it_was_recalculated(rihand):
    printed = printed_table("rihand/table_5_16")
    assert printed["actual"].tolist() == rihand.record.values[-24:, 0].tolist()
    tables = reproduce("table-5-16").tables
    gaps = tables["months"].frame["recomputed over printed (%)"].abs()
    assert (gaps <= 15).sum() == 19
    assert tables["annual"].frame["observed"].tolist() == pytest.approx([7237, 7653], abs=1)
    assert tables["annual"].frame["printed"].tolist() == pytest.approx([6476, 8087], abs=1)
    assert tables["errors"].frame["printed"].tolist() == pytest.approx([-10.5, 5.7], abs=0.05)


def test_the_stored_matrices_are_powers_of_the_first_but_for_sixteen_cells():
    assert (abs(matrix_powers() - printed_matrices())[1:] > 0.0005).sum() == 16


def test_the_rule_curve_case_fails_if_the_recursion_is_wrong(monkeypatch):

    right = rule_curves.reserve
    monkeypatch.setattr(rule_curves, "reserve", lambda needs: 0.9 * right(needs))
    result = hs.reproduce("rule-curves")
    assert not result.passed
    assert result.summary().text[0].startswith("OUT OF TOLERANCE: upper (Mm3), lower (Mm3).")
    assert result.summary().facts["outcome"] == "out of tolerance"


def test_the_overview_gives_each_outcome(cli, monkeypatch):
    monkeypatch.setattr("hydrostoch.published.cases.reproduce", reproduce)
    code, out, _ = cli("reproduce", "--json", "--out", "all")
    printed = json.loads(out)
    assert (code, printed["passed"]) == (0, True)
    outcomes = {row["case"]: row["outcome"] for row in printed["tables"]["cases"]}
    assert (outcomes["table-2-5"], outcomes["table-5-16"]) == ("reproduced", "not reproduced")
    assert len(printed["tables"]["checks"]) == len(CASES)


@pytest.mark.parametrize("case", CASES)
def test_the_checks_keep_their_released_json_keys(case):
    row = reproduce(case).summary().to_dict()["tables"]["checks"][0]
    assert {"quantity", "computed", "expected", "largest difference", "within"} <= row.keys()
