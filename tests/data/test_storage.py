"""Panels that were stored by an earlier version stay readable and can be updated."""

from pathlib import Path

from creditcycle import Panel, read_panel
from tests.data.helpers import file, rows, series

STORED = Path(__file__).parent / "format_1.panel"
TABLES = {
    "macro": "Jahr;level / 2010;100,5 / 2011;110,5",
    "ratings": "firm,date,rating,sector / a,2010,B,fin / b,2010,BB,fin / b,2011,NR,",
    "events": "date,loss,ead / 2011-05-01,1,4",
    "exposures": "year,banks / 2011,9",
}
OPTIONS = {"macro": {"series": {"change": {"column": "level", "transform": "diff"}}}}
"""`format_1.panel` is `read_panel` of these made-up tables and options. Never write it again."""


def test_format_1():
    panel = Panel.from_bytes(STORED.read_bytes())
    assert panel.digest == read_panel({k: file(text) for k, text in TABLES.items()}, OPTIONS).digest
    later = {"macro": "Jahr;level / 2012;111,250", "ratings": "firm,date,rating / b,2012,D"}
    updated = panel.updated({table: file(text) for table, text in later.items()})
    assert series(updated, "change") == {"2011": 10, "2012": 0.75}
    assert ("2012", "fin", "BB", "D", 1) in rows(updated, "transitions")
    assert rows(updated, "defaults") == [("2011", 9, 1)]
