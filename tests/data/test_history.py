"""Rating histories, against a count that follows each firm through each period."""

import datetime
from collections import Counter
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from creditcycle import Panel, read_panel
from creditcycle.data.rating_scales import Scale
from tests.data.helpers import SCALE, file, notices, read, refusal, rows

FIRST, LAST = 2000 * 4, 2003 * 4 + 3
OPTIONS = {"frequency": "quarterly", "ratings": SCALE}


def quarter(day):
    return day.year * 4 + (day.month - 1) // 3


def naive_count(actions, parents, end):
    """(period, sector, initial rating, age, from, to) to the number of firms."""
    histories = {}
    for firm, day, rating, sector in actions:
        days = histories.setdefault(firm, {})
        if quarter(day) <= end and not (days.get(day, [None])[0] == "D" and rating != "D"):
            days[day] = (rating, sector)
    defaults = {
        firm: min((day for day, (rating, _) in days.items() if rating == "D"), default=None)
        for firm, days in histories.items()
    }
    counts = Counter()
    for firm, days in histories.items():
        default = defaults[firm]
        history = [(day, *days[day]) for day in sorted(days) if not default or day <= default]
        if default and parents.get(firm) and defaults.get(parents[firm]) == default:
            history[-1] = (default, "NR", None)
        elif default:
            history = [action for action in history if action[1] != "NR"]
        rated = [action for action in history if action[1] in SCALE]
        for period in range(FIRST, end + 1):
            before = [action for action in history if quarter(action[0]) < period]
            after = [action for action in history if quarter(action[0]) <= period]
            if before and before[-1][1] in SCALE and after[-1][1] != "NR":
                age = (period - 1 - quarter(rated[0][0])) // 4
                counts[period, before[-1][2], rated[0][1], age, before[-1][1], after[-1][1]] += 1
    return counts


def counted(panel):
    if "transitions" not in panel.tables:
        return {}
    names = ["period", "sector", "initial_rating", "age", "from", "to"]
    return panel.frame("transitions").set_index(names)["count"].to_dict()


ACTIONS = st.lists(
    st.tuples(
        st.sampled_from("abcd"),
        st.integers(0, 23).map(lambda k: datetime.date(2000, 1, 1) + datetime.timedelta(61 * k)),
        st.sampled_from([*SCALE, "NR", "NR", "D", "D"]),
        st.sampled_from(["fin", "ind"]),
    ),
    min_size=8,
    max_size=30,
)


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(ACTIONS, st.integers(FIRST + 1, LAST - 1))
def test_counts_agree_with_a_naive_count_at_any_date(actions, today):
    # The first two rows give every period a firm, and say that the file runs forwards in time.
    actions = [("z", datetime.date(2000, 1, day), "B", "fin") for day in (1, 2)] + actions
    parents = {"b": "a", "c": "a", "d": "c"}
    table = [
        {
            "firm": firm,
            "date": day,
            "rating": rating,
            "sector": sector,
            "parent": parents.get(firm, ""),
        }
        for firm, day, rating, sector in actions
    ]
    history = {"age": True, "initial_rating": True, "end": "2003-Q4"}
    panel = read_panel({"ratings": table}, OPTIONS | {"history": history})
    expected = naive_count(actions, parents, LAST)
    assert counted(panel) == expected
    totals = panel.frame("defaults")[["exposures", "defaults"]].sum().tolist()
    assert totals == [expected.total(), sum(n for cell, n in expected.items() if cell[-1] == "D")]

    known = Panel.from_bytes(panel.until(today).to_bytes())
    assert counted(known) == naive_count(actions, parents, today)
    if later := [row for row in table if quarter(row["date"]) > today]:
        assert (
            known.updated({"ratings": later}, {"history": {"end": "2003-Q4"}}).digest
            == panel.digest
        )


@pytest.mark.parametrize(
    "options",
    [
        {"age": True, "start": "2001-Q1"},
        {"probation": 3, "initial_rating": True},
        {"snapshots": True},
    ],
    ids=lambda options: next(iter(options)),
)
def test_late_and_corrected_actions_give_what_reading_them_all_gives(options):
    """An update counts again only some firms and periods, and a first reading counts all."""
    random, known = Random(0), {}

    def actions(count, steps):
        days = [datetime.date(2000, 1, 1) + datetime.timedelta(122 * k) for k in range(steps)]
        new = {
            (random.choice("abcdefgh"), random.choice(days)): random.choice([*SCALE, "NR", "D"])
            for _ in range(count)
        }
        known.update(new)
        return as_rows(new)

    def as_rows(ratings):
        parents = {"b": "a", "c": "b"}
        rows = [{"firm": f, "date": d, "rating": rating} for (f, d), rating in ratings.items()]
        return {"ratings": [row | {"parent": parents.get(row["firm"], "")} for row in rows]}

    options = OPTIONS | {"history": options}
    panel = read_panel(actions(30, 9), options)
    for steps in range(8, 14):
        panel = panel.updated(actions(2, steps))
        whole = read_panel(as_rows(known), options)
        assert (panel.digest, panel.report["counting"]) == (whole.digest, whole.report["counting"])


def history(text, **options):
    return read("ratings", f"firm,date,rating / {text}", frequency="annual", **options)


def test_a_later_default_does_not_reach_back_before_it_was_known():
    panel = history("a,2000,B / a,2002,NR / a,2004,D")
    assert [(row[0], row[2]) for row in rows(panel, "transitions")] == [
        ("2001", "B"),
        ("2002", "B"),
        ("2003", "B"),
        ("2004", "D"),
    ]
    assert rows(panel.until(2003), "transitions") == [("2001", "B", "B", 1)]
    assert panel.counted_from_ratings == {"transitions", "defaults"}
    assert panel.report["counting"]["withdrawals that a default followed, ignored"] == 1


def test_a_subsidiary_that_defaults_soon_after_its_parent():
    text = (
        "firm,date,rating,parent / p,2000-01-01,B,p / s,2000-01-01,B,p / p,2001-03-01,D, / "
        "s,2001-03-20,D,"
    )
    for days, expected in ((0, 2), (30, 1)):
        panel = read("ratings", text, frequency="annual", history={"parent_days": days})
        assert rows(panel, "defaults") == [("2001", "B", expected, expected)]


def test_age_bands_and_the_window():
    panel = history("a,2000,B", history={"age": [3, 6], "start": "2003", "end": "2007"})
    assert panel.table("defaults")["age"].tolist() == ["0-3", "3-6", "3-6", "3-6", "6+"]


def test_in_a_file_with_the_newest_first_the_upper_row_of_a_day_stands():
    lines = ["a,2000-05-01,BB", "a,2000-05-01,B", "a,2001-05-01,CCC"]
    for order in (lines, lines[::-1]):
        assert rows(history(" / ".join(order)), "transitions") == [("2001", "B", "CCC", 1)]


def test_actions_are_corrected_and_removed_and_given_counts_stay():
    panel = history("a,2000-01-01,B / b,2000-01-01,B / a,2002-06-01,D")
    given = panel.updated({"defaults": [{"period": "2001", "rating": "B", "exposures": 7}]})
    undone = given.updated({"ratings": [{"firm": "a", "date": "2002-06-01", "rating": None}]})
    assert rows(undone, "defaults") == [("2001", "B", 7, 0), ("2002", "B", 2, 0)]
    assert rows(undone, "ratings") == [("a", "2000-01-01", "B"), ("b", "2000-01-01", "B")]


def test_default_dates_may_come_in_a_file_of_their_own():
    files = [file("firm,date,rating,sector / a,2000,Caa1,fin"), file("firm,date / a,2001", "d.csv")]
    panel = read_panel(
        {"ratings": files},
        {"frequency": "annual", "files": {"d.csv": {"constants": {"rating": "D"}}}},
    )
    assert rows(panel, "defaults") == [("2001", "fin", "CCC", 1, 1)]


def test_an_agency_must_be_chosen():
    text = "firm,date,rating,agency / a,2000,Ba1,Moody's / a,2000,B,S&P / a,2001,B,S&P"
    assert "`history.agency`" in str(refusal(read, "ratings", text))
    panel = read("ratings", text, frequency="annual", history={"agency": "moodys", "end": 2001})
    assert rows(panel, "transitions") == [("2001", "BB", "BB", 1)]
    wide = read(
        "ratings",
        "firm,date,Fitch,SP / a,2000,BB,B / a,2001,,D",
        frequency="annual",
        history={"agency": "S&P"},
    )
    assert rows(wide, "transitions") == [("2001", "B", "D", 1)]


def test_which_columns_are_carried():
    text = "firm,date,rating,sector,outlook,score / a,2000,B,fin,stable,1 / a,2001,B,,negative,2"
    panel = read("ratings", text)
    assert panel.attributes("transitions") == ("sector",)
    assert "outlook, score" in notices(panel)["column_ignored"]
    assert read("ratings", text, attributes="score").attributes("transitions") == ("score",)


@pytest.mark.parametrize(
    ("scale", "labels"),
    [
        (
            SCALE,
            {
                "Aaa": "IG",
                "Baa3": "IG",
                "bbb-": "IG",
                "Ba1": "BB",
                "B3": "B",
                "Ca": "CCC",
                "C": "CCC",
            },
        ),
        (
            SCALE,
            {"BB+ (Negative)": "BB", "BBB-/*-": "IG", "B+ *+": "B", "(P)Ba2": "BB", "A-u": "IG"},
        ),
        (
            SCALE,
            {"BB−/Watch Neg/B": "BB", "BBB/Stable/A-2": "IG", "B RWN": "B", "BB - Stable": "BB"},
        ),
        (SCALE, {"SD": "D", "RD": "D", "Caa2-PD/LD": "D", "WR": "NR", "WD": "NR", "(Stable)": ""}),
        (SCALE, {"A-1+": None, "P-1": None, "BBBB": None, "BB plus": None, "7": None}),
        (["IG", "Ba", "B", "Caa"], {"BB-": "Ba", "CC": "Caa"}),
        (["A", "BBB+", "BBB", "BBB-", "HY"], {"AA": "A", "Baa1": "BBB+", "Baa2": "BBB", "B": "HY"}),
        (["Aaa-A", "B", "CCC/C"], {"A-": "Aaa-A", "BB": None, "Ca": "CCC/C"}),
    ],
)
def test_agencies_labels_fall_to_the_users_groups(scale, labels):
    assert {label: Scale(scale, {}).of_action(label) for label in labels} == labels


def test_groups_override_the_agencies_order():
    scale = Scale(["good", "bad"], {"good": ["AAA-BB"], "bad": ["B", "CCC", "BB-"], "D": ["C"]})
    assert [scale.of_action(label) for label in ("Ba2", "Ba3", "Caa1", "C")] == [
        "good",
        "bad",
        "bad",
        "D",
    ]


def test_defaults_in_a_column_of_flags_or_of_dates():
    flagged = "firm,date,rating,default_flag / a,2000,B,0 / a,2001,B,1"
    dated = (
        "firm,date,rating,default_date / a,2000,B,2001-05-01 / b,2001,B, / "
        "a,2001-12-31,NR,2001-05-01"
    )
    for text in (flagged, dated):
        assert rows(read("ratings", text, frequency="annual"), "transitions") == [
            ("2001", "B", "D", 1)
        ]


def test_the_time_of_day_orders_a_days_actions():
    panel = history("a,2000-01-01 15:00,B / a,2000-01-01 09:00,A / a,2001-01-01,B")
    assert rows(panel, "transitions") == [("2001", "B", "B", 1)]


def test_a_firm_that_is_absent_from_a_snapshot_is_withdrawn():
    text = "firm,2000,2001,2002 / a,B,B,B / b,B,B, / c,B,,D"
    assert "possible_snapshots" in notices(read("ratings", text, frequency="annual"))
    panel = read("ratings", text, frequency="annual", history={"snapshots": True})
    assert rows(panel, "defaults") == [("2001", "B", 3, 0), ("2002", "B", 2, 1)]
    assert rows(panel.until(2001), "defaults") == [("2001", "B", 2, 0)]


def test_a_period_without_actions_is_added_by_its_end():
    panel = history("a,2000,B / a,2001,BB").updated({}, {"history": {"end": "2002"}})
    assert rows(panel, "transitions") == [("2001", "B", "BB", 1), ("2002", "BB", "BB", 1)]
