"""What is typed or pasted in a field, as a value of the study."""

import pytest

import hydrostoch as hs
from hydrostoch.app.changing import changed, is_change
from hydrostoch.app.curves import curve_keys, curve_text, extended
from hydrostoch.app.fields import fields_of
from hydrostoch.reservoir.description.curves import StorageCurve

FLOW, BELOW = fields_of(hs.Demand)["flow"], fields_of(hs.Stages)["below"]
TWELVE = list(range(21, 33))
NAMES = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]
WATER_YEAR = [*range(9, 12), *range(9)]


@pytest.mark.parametrize("between", ["\t", "\r\n", " "])
@pytest.mark.parametrize(
    "cells",
    [
        ["Demand (m3/s)", *TWELVE],
        ["Town 2 demand [m3/s]", *TWELVE],
        ["Demand", *TWELVE, "m3/s"],
        ["m3/s", *TWELVE],
        [f"{n} m3/s" for n in TWELVE],
        ["Demand", *(f"{n}m3/s" for n in TWELVE)],
        ["Month\tFlow (m3/s)", *(f"{NAMES[at]}\t{TWELVE[at]}" for at in WATER_YEAR)],
        ["Month\tFlow (m3/s)", *(f"{at + 1}\t{TWELVE[at]}" for at in WATER_YEAR)],
        [f"{NAMES[at]}\t{TWELVE[at]} m3/s" for at in WATER_YEAR],
    ],
)
def test_twelve_months_are_pasted_in_any_usual_form(cells, between):
    assert FLOW.value(between.join(map(str, cells))) == {"unit": "m3/s", "monthly": TWELVE}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1 cfs " * 11 + "1 m3/s", "differ in their unit"),
        ("Flow (cfs) " + "1 " * 12 + "m3/s", "heading has cfs"),
        ("Flow " + "1 " * 12, "add the unit"),
        ("1 cfs " * 11, "Here are 11"),
        ("by dry: 3 cfs | | 1 cfs", "stage 1 has no value"),
    ],
)
def test_what_is_doubtful_is_refused(text, words):
    with pytest.raises(hs.InputError, match=words):
        FLOW.value(text)


def test_a_cut_is_of_the_first_stage():
    value = FLOW.value("by dry: 04-01 10; 10-01 20 cfs | -10% | 3 cfs")
    cut = {"unit": "cfs", "yearly": {"04-01": 9, "10-01": 18}}
    assert value["values"][1:] == [cut, "3 cfs"]
    assert FLOW.value(FLOW.text(value.unwrap())) == value


@pytest.mark.parametrize("text", ["60%, 40,5%", "60% | 40,5%"])
def test_lines_are_parted_but_not_their_decimals(text):
    assert BELOW.value(text) == ["60%", "40,5%"]


@pytest.mark.parametrize(
    ("value", "change", "wanted"),
    [
        ("3 Mm3", "+10%", "3.3 Mm3"),
        ("1 m3/s", "-250 l/s", "0.75 m3/s"),
        ("80 MW", "+5", "85 MW"),
        (0.9, "-10%", 0.81),
        (["50%", "30%"], "+10%", ["55%", "33%"]),
        ({"unit": "mm", "monthly": [10] * 12}, "+2 mm", {"unit": "mm", "monthly": [12] * 12}),
        (
            {"by": "a", "values": ["10 cfs", "5 cfs"]},
            "+20%",
            {"by": "a", "values": ["12 cfs", "6 cfs"]},
        ),
        ({"formula": "flow('A') + 1"}, "-20%", {"formula": "0.8 * (flow('A') + 1)"}),
    ],
)
def test_a_change_reaches_every_form_of_value(value, change, wanted):
    assert is_change(change) and changed(value, change) == wanted


@pytest.mark.parametrize(
    ("value", "change"), [("full", "+5%"), ({"file": "a.csv"}, "+5%"), ("3 Mm3", "+1 MW")]
)
def test_a_change_that_means_nothing_is_refused(value, change):
    with pytest.raises(hs.InputError):
        changed(value, change)


CURVE = {
    "level": {"unit": "m", "values": [100.125, 110, 120]},
    "storage": {"unit": "Mm3", "values": [1.234, 10, 30]},
}


def test_a_curve_comes_back_as_it_was():
    assert curve_keys(curve_text(CURVE), "curve") == CURVE


@pytest.mark.parametrize("pool", ["40 Mm3", "125 m"])
def test_a_curve_is_carried_straight_on(pool):
    longer = curve_keys(extended(StorageCurve(**CURVE), pool), "curve")
    assert longer["level"]["values"] == pytest.approx([100.125, 110, 120, 125])
    assert longer["storage"]["values"] == pytest.approx([1.234, 10, 30, 40])
    assert extended(StorageCurve(**CURVE), "30 Mm3") is None
