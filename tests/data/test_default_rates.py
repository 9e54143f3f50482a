"""The table `defaults` with rates in place of counts."""

import pytest

from creditcycle import InputError, Panel, Upload, read_panel
from creditcycle.validation.exports.panels import PlainPanel, from_plain, to_plain
from tests.notices import codes

YEARLY_PACE = {"defaults": {"annualised": True}}
BALANCES = "period,type,balance,rate\n2020Q1,a,10.5,0.04\n2020Q2,a,0.25,-0.004\n"


def upload(text):
    return {"defaults": Upload("d.csv", text.encode())}


def read(text, options=None):
    return read_panel(upload(text), options)


def columns(panel):
    return panel.table("defaults").to_dict("list")


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("year,rating,rate\n2019,BB,0\n2019,B,0.026\n2020,BB,0.009\n2020,B,0.04\n", {}),
        ("year,rating,Default rate (%)\n2019,BB,0\n2019,B,2.6\n2020,BB,0.9\n2020,B,4\n", {}),
        ("Year,BB,B\n2019,0,2.6\n2020,0.9,4\n", {"unit": "percent"}),
        ("Default rates (%)\nYear,BB,B\n2019,0,2.6\n2020,0.9,4\n", {}),
        ("Default rates (%)\nYear,BB,B\n2019,0,0.026\n2020,0.009,0.04\n", {"unit": "fraction"}),
        ("Default rates of 95% of firms\nYear,BB,B\n2019,0,0.026\n2020,0.009,0.04\n", {}),
        ("Year,BB,B\n2019,0%,2.6%\n2020,0.9%,4%\n", {}),
        ("Year,default_rate_BB,default_rate_B\n2019,0,0.026\n2020,0.009,0.04\n", {}),
        ("rating,2019,2020\nBB,0,0.009\nB,0.026,0.04\n", {}),
    ],
)
def test_every_layout_gives_the_same_rates(text, options):
    assert columns(read(text, options)) == {
        "period": ["2019", "2019", "2020", "2020"],
        "rating": ["BB", "B"] * 2,
        "rate": [0, 0.026, 0.009, 0.04],
    }


def test_small_percentages_take_the_titles_unit_and_say_so():
    panel = read("Default rates, in per cent\nYear,A,BBB\n2019,0,0.1\n2020,0.05,0.3\n")
    assert columns(panel)["rate"] == [0, 0.001, 0.0005, 0.003]
    assert "unit_assumed" in codes(panel)


@pytest.mark.parametrize("heading", ["Default rates (%)\nyear,rate", "year,rate (%)"])
def test_an_update_that_drops_the_unit_is_not_taken_for_fractions(heading):
    panel = read(f"{heading}\n2019,0.4\n2020,0.7\n")
    assert columns(panel.updated(upload(f"{heading}\n2021,0.5\n")))["rate"][-1] == 0.005
    bare = upload("year,rate\n2021,0.5\n")
    assert columns(panel.updated(bare, {"unit": "fraction"}))["rate"][-1] == 0.5
    with pytest.raises(InputError, match="Earlier files gave these in percent"):
        panel.updated(bare)


def test_balances_and_net_recoveries_are_kept_through_storage_and_export():
    panel = read(BALANCES)
    assert "net_recoveries" in codes(panel)
    exported = from_plain(PlainPanel.of(to_plain(panel)))
    for each in (panel, Panel.from_bytes(panel.to_bytes()), exported):
        assert each.attributes("defaults") == ("type",)
        assert (columns(each)["exposures"], columns(each)["rate"]) == ([10.5, 0.25], [0.04, -0.004])


def test_annualised_rates_are_divided_once_through_updates():
    panel = Panel.from_bytes(read(BALANCES, YEARLY_PACE).to_bytes())
    panel = panel.updated(upload("period,type,balance,rate\n2020Q3,a,9,0.08\n"))
    panel = panel.updated(upload("period,type,balance\n2020Q1,a,11\n"), YEARLY_PACE)
    of_a_quarter = {"defaults": {"annualised": False}}
    panel = panel.updated(upload("period,type,rate\n2020Q2,a,0.003\n"), of_a_quarter)
    assert columns(panel)["rate"] == [0.01, 0.003, 0.02]
    assert columns(panel)["exposures"] == [11, 0.25, 9]
    removed = panel.updated({"defaults": [{"period": "2020Q3", "type": "a", "rate": None}]})
    assert columns(removed)["rate"] == [0.01, 0.003]


@pytest.mark.parametrize(
    ("header", "rates"), [("default_rate", (0.02, 0.05, 0.03)), ("Defaults (%)", (2, 5, 3))]
)
def test_rates_of_obligors_become_counts(header, rates):
    text = "year,obligors,{}\n2019,500,{}\n2020,520,{}\n".format(header, *rates)
    panel = read(text).updated(upload(f"year,obligors,{header}\n2021,540,{rates[2]}\n"))
    assert columns(panel)["defaults"] == [10, 26, 16]
    assert "defaults_from_rates" in codes(panel)


def test_rates_that_no_count_gives_stay_rates():
    assert columns(read("year,obligors,rate\n2019,100,0.004\n"))["rate"] == [0.004]


def test_beside_counts_a_rate_is_an_attribute_in_updates_too():
    panel = read("year,exposures,defaults,rate\n2019,500,10,6.5\n")
    panel = panel.updated(upload("year,exposures,rate\n2019,510,7.5\n"))
    assert panel.attributes("defaults") == ("rate",)
    assert columns(panel) == {
        "period": ["2019"],
        "rate": [7.5],
        "exposures": [510],
        "defaults": [10],
    }


def test_groups_weigh_rates_by_exposure():
    text = "year,rating,exposures,rate\n2019,x,300,0.01\n2019,y,100,0.05\n"
    assert columns(read(text, {"groups": {"low": ["x", "y"]}}))["rate"] == pytest.approx([0.02])


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("Year,BB,B\n2019,0,2.6\n", {}, "Set `unit`"),
        ("Year,BB,B\n2019,0,1\n2020,1,12\n", {}, "no column `exposures`"),
        ("year,rate\n2019,1.5\n", {"unit": "fraction"}, "between -1 and 1"),
        ("year,rate\n2019,-\n2020,0.1\n", {}, "A dash"),
        ("year,balance,rate\n2019,-5,0.1\n", {}, "cannot be negative"),
        ("period,exposures,defaults\n2020Q1,50,1\n", YEARLY_PACE, "`annualised` is for"),
        ("year,rating,rate\n2019,x,0.1\n2019,y,0.2\n", {"groups": {"g": ["x", "y"]}}, "pools"),
    ],
)
def test_doubtful_files_are_refused(text, options, cause):
    with pytest.raises(InputError, match=cause):
        read(text, options)


@pytest.mark.parametrize(
    ("first", "second", "cause"),
    [
        ("rate\n2019,0.1", "exposures,defaults\n2020,50,1", "cannot take counts"),
        ("rate\n2019,0.1", "exposures,rate\n2020,50,0.1", "have no exposures"),
        ("exposures,defaults\n2019,50,1", "rate\n2020,0.1", "rates need `exposures`"),
        ("exposures,defaults\n2019,50,1", "exposures,rate\n2020,50,0.011", "no whole number"),
    ],
)
def test_an_update_cannot_change_the_kind_of_table(first, second, cause):
    with pytest.raises(InputError, match=cause):
        read(f"year,{first}\n").updated(upload(f"year,{second}\n"))
