"""Each table, saved in each usual way, is the same panel."""

from functools import cache

import pandas as pd
import pytest

from creditcycle import Upload, read_panel
from creditcycle.data import read_table
from tests.data.helpers import file, notices, read, refusal, rows, series
from tests.data.samples import OPTIONS, PERIODS, TABLES, WAYS, csv, workbook, written


@cache
def clean(table):
    return read_panel({table: pd.DataFrame(TABLES[table])}, OPTIONS)


def same(table, *contents, **options):
    uploads = [Upload("file", c.encode() if isinstance(c, str) else c) for c in contents]
    panel = read_panel({table: uploads}, OPTIONS | options)
    return panel.digest == clean(table).digest


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("table", TABLES)
def test_each_way_of_saving_gives_the_same_panel(table, way):
    assert same(table, WAYS[way](pd.DataFrame(TABLES[table])))


def test_wide_and_long_layouts_agree():
    macro, edf, moves = (pd.DataFrame(TABLES[name]) for name in ("macro", "edf", "transitions"))
    assert same("macro", csv(macro.melt("period")))
    assert same("macro", macro.set_index("period").T.to_csv())
    assert same(
        "macro",
        csv(macro[["period", "gdp"]]),
        csv(macro[:2][["period", "ip"]]),
        csv(macro[1:][["period", "ip"]]),
    )
    assert same("edf", edf.pivot(index="period", columns="firm", values="edf").to_csv())
    assert same("edf", edf.pivot(index="firm", columns="period", values="edf").to_csv())
    assert same(
        "transitions", moves.pivot(index=["from", "to"], columns="period", values="count").to_csv()
    )
    wide = read("defaults", "Year,Obligors_A,Defaults_A,Obligors_B,Defaults_B / 2010,9,0,5,1")
    assert rows(wide, "defaults") == [("2010", "A", 9, 0), ("2010", "B", 5, 1)]


def test_matrices_in_each_arrangement():
    moves = pd.DataFrame(TABLES["transitions"])
    stacked = moves.pivot(index=["period", "from"], columns="to", values="count")
    each = {period: stacked.loc[period].fillna(0) for period in PERIODS}
    assert same("transitions", stacked.assign(Total=stacked.sum(axis=1)).to_csv())
    assert same("transitions", written(stacked.to_excel))
    assert same("transitions", "\n".join(f"Moves in {p}\n{m.to_csv()}" for p, m in each.items()))
    assert same("transitions", "".join(m.to_csv(index_label=p) for p, m in each.items()))
    assert same("transitions", workbook({p: m.reset_index() for p, m in each.items()}), sheet="*")
    named = [file(m.to_csv(index_label=""), f"matrix_{p}.csv") for p, m in each.items()]
    assert read_panel({"transitions": named}, OPTIONS).digest == clean("transitions").digest


def test_one_workbook_serves_several_tables():
    book = Upload(
        "all.xlsx", workbook({name.upper(): pd.DataFrame(TABLES[name]) for name in TABLES})
    )
    panel = read_panel({"macro": book, "lgd": book}, OPTIONS)
    assert rows(panel, "lgd") == rows(clean("lgd"), "lgd")
    twins = workbook(dict.fromkeys(["Old", "New"], pd.DataFrame(TABLES["lgd"])))
    assert "`sheet` among Old, New" in str(refusal(same, "lgd", twins))
    assert same("lgd", twins, sheet="new")
    assert same("lgd", twins, sheet=2)


@pytest.mark.parametrize(
    "spelling",
    [
        *("2010M03", "2010m3", "2010-M03", "201003", "2010/03", "03/2010", "2010.03", "2010:03"),
        *("Mar 2010", "March-2010", "Mar-10", "2010 MAR", "März 2010", "mars 2010", "2010年3月"),
        *("2010 Q1", "2010q1", "Q1 2010", "Q1/10", "1Q2010", "2010:Q1", "2010-T1", "20100331"),
        *("31/03/2010", "3/31/2010", "3/31/10", "31.03.2010", "01.03.2010", "31-Mar-10"),
        "31MAR2010",
        *("March 31st, 2010", "Wed, 31 Mar 2010", "2010-03-31T23:00:00Z", "3/31/2010 12:00:00 AM"),
        *("40268", "40268.5", "1269993600000"),
    ],
)
def test_spellings_of_a_date(spelling):
    assert series(read("macro", f"Date;x / {spelling};1", frequency="monthly"), "x") == {
        "2010-03": 1
    }


def test_dates_in_several_columns_or_in_an_index():
    assert series(read("macro", "Year,Month,x / 2010,3,1 / 2010,Apr,2"), "x") == {
        "2010-03": 1,
        "2010-04": 2,
    }
    assert series(read("macro", "year,quarter,x / 2010,3,1"), "x") == {"2010-Q3": 1}
    frame = pd.DataFrame({"x": [1, 2]}, pd.period_range("2010Q4", periods=2, freq="Q"))
    assert series(read_panel({"macro": frame}), "x") == {"2010-Q4": 1, "2011-Q1": 2}


@pytest.mark.parametrize(
    ("spelling", "value"),
    [
        ("(1.5)", -1.5),
        ("−2", -2),
        ("3-", -3),
        ("$1,234.50", 1234.5),
        ("1 234,5 €", 1234.5),
        ("1,5E3", 1500),
        ("４５", 45),
        ("12,34,567", 1234567),
    ],
)
def test_spellings_of_a_number(spelling, value):
    assert series(read("macro", f"period;x / 2010;{spelling}"), "x") == {"2010": value}


@pytest.mark.parametrize(
    "text",
    [
        "period,lgd / 2010,30.9383%",
        "period,LGD (%) / 2010,30.9383",
        "period,lgd / ,% / 2010,30.9383",
        "period,lgd / 2010,3093.83 bp",
    ],
)
def test_a_marked_percentage_becomes_the_exact_fraction(text):
    assert rows(read("lgd", text), "lgd") == [("2010", 0.309383)]


@pytest.mark.parametrize(
    ("table", "text", "option", "expected"),
    [
        ("lgd", "date,lgd / 01/02/2010,0.5", {"day_first": True}, ("2010-02", 0.5)),
        ("lgd", "date,lgd / 01/02/2010,0.5", {"day_first": False}, ("2010-01", 0.5)),
        (
            "macro",
            "date,x / 1/1/2010,5 / 1/2/2010,6 / 1/3/2010,7",
            {"day_first": True},
            ("2010-01", 5),
        ),
        ("lgd", "period,lgd / 2010,45 / 2010,0.5", {"unit": "percent"}, ("2010", 0.45)),
        ("lgd", "period,lgd / 2010,0.5 / 2010,45%", {"unit": "fraction"}, ("2010", 0.5)),
        (
            "edf",
            "period,firm,edf / 2010,a,0.2 / 2010,b,1.5",
            {"unit": "percent"},
            ("2010", "a", 0.002),
        ),
        ("macro", "period;x / 2010;1,234", {"decimal": ","}, ("2010", 1.234)),
        ("macro", "period;x / 2010;1.234", {"decimal": ","}, ("2010", 1234)),
        (
            "defaults",
            "period;exposures;defaults / 2010;2.000;1",
            {"decimal": ","},
            ("2010", 2000, 1),
        ),
        ("macro", "period,x / 2010,1 / 2011,void", {"missing": "void"}, ("2010", 1)),
    ],
)
def test_what_is_ambiguous_is_refused_with_the_option_that_settles_it(
    table, text, option, expected
):
    assert f"`{next(iter(option))}`" in str(refusal(read, table, text))
    assert rows(read(table, text, **option), table)[0] == expected


def test_only_one_order_of_day_and_month_gives_a_calendar():
    lines = " / ".join(f"{month % 12 + 1}/1/{2010 + month // 12},{month}" for month in range(14))
    panel = read("macro", f"date,x / {lines}")
    assert series(panel, "x")["2011-02"] == 13
    assert "date_order_assumed" in notices(panel)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("date,x / 13/01/2010,1 / 14/01/2010,1 / 01/15/2010,1", "order of the others"),
        ("period;x / 2010;1.5 / 2011;2.5 / 2012;1,5", "decimal mark"),
        ("date,x / Jan-49,1 / Jan-50,1", "century"),
        ("period,x / 2010,1 / 2011,2 / 20112,3", "not a date"),
        ('period,x / 2010,"1 / 2011,2', "line 2"),
    ],
)
def test_a_file_at_odds_with_itself_is_refused(text, words):
    assert words in str(refusal(read, "macro", text))


def test_another_code_page_is_refused_until_it_is_named():
    upload = file("period,sector,lgd / 2010,Банки,0.5", encoding="cp1251")
    assert "`encoding`" in str(refusal(read_panel, {"lgd": upload}))
    assert rows(read_panel({"lgd": upload}, {"encoding": "cp1251"}), "lgd") == [
        ("2010", "Банки", 0.5)
    ]
    assert "unknown" in str(refusal(read_panel, {"lgd": upload}, {"encoding": "zlib"}))


def test_the_report_accounts_for_every_row_and_column():
    text = (
        "Losses / Jahr;LGD %;Land;Notiz / 2010;45,5;DE;x / 2010;;DE;x\n / 2011;1;FR;x / "
        "Summe;46,5;;"
    )
    options = {"columns": {"period": "Jahr"}, "where": {"Land": "de"}, "ignore": "Notiz"}
    (report,) = read("lgd", text, **options).report["files"]
    assert [report[name] for name in ("separator", "decimal", "header_row")] == [";", ",", 2]
    assert [tuple(column.values()) for column in report["columns"]] == [
        ("Jahr", "period", "date", None),
        ("LGD %", "lgd", "number", "percent"),
        ("Land", "Land", "text", None),
        ("Notiz", None, None, None),
    ]
    assert (report["rows_read"], report["rows_used"]) == (5, 1)
    dropped = {each["reason"]: each["first_rows"] for each in report["dropped"]}
    assert dropped == {"a footer": [5], "empty": [3], "Land is not de": [4], "no LGD": [2]}


def test_a_large_file_reads_alike_on_the_fast_path_and_the_general_one():
    body = "id,name,ead\n" + "".join(f'{k:06},"Firm, no. {k % 97}", {k}.5\n' for k in range(40_000))
    fast, general = (
        read_table(Upload("f", (body + end).encode())).rows for end in ("", "Source: us")
    )
    pd.testing.assert_frame_equal(fast, general)
    assert fast.loc[40_000].tolist() == ["039999", "Firm, no. 35", 39999.5]


def test_any_table_can_be_read_with_named_types():
    text = "ID;Exposure;PD %;Size / 1;1.000,5;2,5;3 /  / 2;7;;4"
    table = read_table(
        file(text), text=["id"], numbers=["ead"], rates=["pd"], aliases={"ead": ["exposure"]}
    )
    assert table.rows.fillna(-1).to_dict("index") == {
        1: {"id": "1", "ead": 1000.5, "pd": 0.025, "Size": 3},
        3: {"id": "2", "ead": 7, "pd": -1, "Size": 4},
    }


@pytest.mark.parametrize(
    ("table", "text", "expected"),
    [
        ("macro", "period,x / 20101,1 / 20102,2", [("2010-Q1", 1), ("2010-Q2", 2)]),
        ("macro", "period   x / 2010   1 / 2011  12", [("2010", 1), ("2011", 12)]),
        ("macro", "period,x / 2010,-999 / 2011,2", [("2011", 2)]),
        ("macro", "period,x / 2010,-999 / 2011,-850", [("2010", -999), ("2011", -850)]),
        ("macro", 'period,x / 2010,"12,000" / 2011,500', [("2010", 12000), ("2011", 500)]),
        ("defaults", "period\texposures\tdefaults / 2010\t1.200\t1", [("2010", 1200, 1)]),
        ("defaults", "year,zone,n,defaults / 2010,Total,9,1 / 2010,x,9,1", [("2010", "x", 9, 1)]),
        ("transitions", "year,from,Issuers,B,D / 2010,B,9,9,-", [("2010", "B", "B", 9)]),
        ("lgd", "period,Recovery rate (%) / 2010,25", [("2010", 0.75)]),
        ("lgd", "period,sector,kind,lgd / 2010,bank,company,1", [("2010", "bank", "company", 1)]),
    ],
)
def test_files_that_invite_a_misreading(table, text, expected):
    assert rows(read(table, text), table) == expected


@pytest.mark.parametrize(
    ("table", "text", "words"),
    [
        ("macro", "year,x / 2008/09,1 / 2009/10,2 / 2010/11,3", "fiscal years"),
        ("transitions", "date,B,D / B,9,1", "no column `from`"),
        ("transitions", "period,from,B,D / 2010,B,90%,10%", "not a count"),
        ("defaults", "period,exposures,defaults / 2010,9,- / 2011,9,1", "A dash may be 0"),
        ("lgd", "period,recovery,ead / 2010,0.4,1000", "`recovery_rate`"),
    ],
)
def test_files_that_would_be_misread_are_refused(table, text, words):
    assert words in str(refusal(read, table, text))


def test_merged_cells_hold_for_each_of_their_rows():
    cells = pd.DataFrame({"period": 2010, "zone": "x", "kind": ["a", "b"], "n": 9, "defaults": 1})
    book = Upload("f.xlsx", written(cells.set_index(["period", "zone", "kind"]).to_excel))
    assert rows(read_panel({"defaults": book}), "defaults")[1] == ("2010", "x", "b", 9, 1)


def test_a_last_row_whose_name_begins_like_a_note_is_kept():
    assert len(read_table(file("id,rating,ead / Total SA,B,100 / Source Ltd,,7")).rows) == 2
