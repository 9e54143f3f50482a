"""Damaged files, odd options and odd terms give a sound result or an `InputError`, nothing else.

Refusing everything would satisfy that, so each test also asks that a fair share be accepted.
FUZZ_ROUNDS=3000 FUZZ_SEED=1 runs a longer search.
"""

import json
import os
import random
import re
from collections import Counter
from contextlib import suppress
from functools import cache

import numpy as np
import pandas as pd
import pytest

from creditcycle import Panel, Upload, read_panel
from creditcycle.data import Report, read_table
from creditcycle.errors import InputError
from creditcycle.model import check
from tests.data.samples import OPTIONS, TABLES, WAYS

# Any warning of a reader is a failure. The collector may find sockets of other tests meanwhile.
pytestmark = pytest.mark.filterwarnings("error", "ignore::ResourceWarning")

ROUNDS, SEED = int(os.environ.get("FUZZ_ROUNDS", 40)), os.environ.get("FUZZ_SEED", "0")
LAYOUTS = [
    ("macro", "sasdate,a,b\nTransform:,5,2\n1/1/2010,1,2\n2/1/2010,2,3\n3/1/2010,3,5"),
    ("macro", "freq,geo,TIME_PERIOD,OBS_VALUE\nM,AT,2010-01,5\nM,BE,2010-01,6\nM,BE,2010-02,7"),
    ("macro", "date,gdp\n2010-01-01,1\n2010-01-15,2\n2010-01-20,3\n2010-01-29,2\n2010-02-01,4"),
    ("macro", "series,2009-12,2010-01\ngdp,1,2\nip,3,4"),
    ("transitions", "2010-01\n,IG,B,D\nIG,9,1,0\nB,1,8,1"),
    ("defaults", "year,month,n_B,defaults_B\n2010,1,9,1\n2010,2,8,0"),
    ("edf", "Date,a,b\n2010-01-31,1%,2%\n2010-02-28,0.2%,3%"),
    ("lgd", "period,id,rating,lgd\n2010-01,x,B,0.5\n2010-01,y,IG,0.1"),
    ("events", "date,id,loss,ead\n2009-12-05,x,1,2\n2010-01-07,y,3,9"),
    ("exposures", "date,banks\n2009-12,5\n2010-01,6"),
    ("ratings", "firm,date,rating,parent,sector\na,2009-01,B,,x\nb,2009-02,A,a,y\nb,2009-05,D,a,y"),
]
TOKENS = [
    *("", "", " ", '"', ",", ";", "\n", "\t", "\0", "é", "²", "٣", "-", "NA", "nan", "inf", "0"),
    "1",
    *("-1", "1e999", "1e-320", "9" * 30, "1,234", "5%", "(", "{}", "[", "null", "true", "2010"),
    *("2010-Q1", "1800-01", "2199-12", "01/02/10", "40000", "D", "NR", "B", "Total", "period"),
    *("rating", "firm", "id", "series", "value", "from", "to", "count", "date", "age", "year"),
]
ODD_OPTIONS = [
    *({"frequency": each} for each in ("quarterly", "annual", None)),
    *({name: "sector"} for name in ("text", "ignore", "attributes", "series_by")),
    *({"header_row": 2}, {"unit": "percent"}, {"decimal": ","}, {"separator": " "}, {"sheet": "*"}),
    *({"ratings": []}, {"groups": {"B": ["IG"]}}, {"missing": ["1", "B"]}, {"transformed": True}),
    *({"where": {"period": "2010-01"}}, {"constants": {"region": "US"}}, {"attributes": []}),
    *({"columns": {"rating": "period"}}, {"constants": {"period": 2010}}, {"ignore": "period"}),
    {"history": {"age": [1], "initial_rating": True, "start": "2009-03"}},
    {"history": {"end": "1999-01"}},
    {"macro": {"aggregate": "volatility", "transform": "annual_log_diff"}},
    {"macro": {"series": {"x": {"column": "gdp", "over": "ip", "transform": "growth"}}}},
]


@cache
def sound_files():
    saved = [
        (t, save(pd.DataFrame(columns))) for t, columns in TABLES.items() for save in WAYS.values()
    ]
    return saved + LAYOUTS * 12


@cache
def full_panel():
    tables = {name: pd.DataFrame(TABLES[name]) for name in ("macro", "edf", "ratings")}
    tables |= {name: Upload("f", text.encode()) for name, text in LAYOUTS[-3:-1]}
    recipes = {"gdp": {"transform": "diff"}, "ip": {}}
    return read_panel(tables, OPTIONS | {"macro": {"series": recipes}})


def damaged(content, draw):
    if isinstance(content, bytes):
        changed = bytearray(content)
        for _ in range(draw.randint(1, 3)):
            changed[draw.randrange(len(changed))] = draw.randrange(256)
        return bytes(changed[: draw.choice([None, None, draw.randrange(len(changed))])])
    for _ in range(draw.randint(0, 3)):
        parts = re.split(draw.choice([r"([,;\t\n:])", r"([,;\t\n:])", r"(\n)"]), content)
        place = draw.randrange(0, len(parts), 2)
        parts[place] = draw.choice([draw.choice(TOKENS), draw.choice(parts), parts[place] * 2])
        content = "".join(parts)
    return content.encode()


def assert_sound(panel):
    for name in panel.tables:
        rows = panel.frame(name)
        assert len(rows) and rows.columns.is_unique and rows["period"].is_monotonic_increasing
        assert {str(kind) for kind in rows.dtypes} <= {"int64", "float64", "str"}
        assert name == "macro" or rows.notna().all(axis=None)
        assert not np.isinf(rows.select_dtypes("float")).any(axis=None)
    if "transitions" in panel.tables:
        moves = panel.frame("transitions")
        assert set(moves["from"]) | set(moves["to"]) - {"D"} <= set(panel.ratings)
    for name in (*panel.tables, *panel.sources):
        panel.table(name)
    Report.model_validate_json(json.dumps(panel.report))
    assert Panel.from_bytes(panel.to_bytes()).digest == panel.digest


def with_companion(table, upload):
    """Events and exposures are only read together."""
    beside = {"events": LAYOUTS[-2:-1], "exposures": LAYOUTS[-3:-2]}.get(table, [])
    return {table: upload} | {name: Upload("g", text.encode()) for name, text in beside}


def try_file(draw):
    """Returns the steps that accepted the file."""
    table, content = draw.choice(sound_files())
    upload = Upload("f", damaged(content, draw))
    options = draw.choice([{}, draw.choice(ODD_OPTIONS)])
    tables, accepted = with_companion(table, upload), []
    print(table, upload.content[:600], options)
    with suppress(InputError):
        panel = read_panel(tables, OPTIONS | options)
        assert_sound(panel)
        accepted.append("read")
        assert panel.updated(tables, options).digest == panel.digest
        assert_sound(
            panel.until(panel.frequency.parse(panel.first_period)).updated(tables, options)
        )
        accepted.append("read again")
    with suppress(InputError):
        draw.choice(
            [
                lambda: assert_sound(full_panel().updated({table: upload}, options)),
                lambda: full_panel().read_scenario(upload),
                lambda: read_table(upload, text=["firm"], numbers=["count"], rates=["lgd"]),
            ]
        )()
        accepted.append("other use")
    return accepted


@pytest.mark.parametrize(("table", "text"), LAYOUTS)
def test_the_layouts_are_read_before_they_are_damaged(table, text):
    assert_sound(read_panel(with_companion(table, Upload("f", text.encode())), OPTIONS))


def test_damaged_files():
    accepted = Counter()
    for round in range(ROUNDS):
        accepted.update(try_file(random.Random(f"{SEED} {round}")))
    for step in ("read", "read again", "other use"):
        assert ROUNDS / 8 <= accepted[step] < ROUNDS, accepted


WORDS = [
    *("intercept", "frailty", "frailty1", "macro", "gdp", "ip", "sector", "time", "pc", "pc1"),
    "pc0",
    *("sector=Énergie", "`Oil, gas`", "sector=`Oil, gas`", "gdp=1", "period", "exposures", ""),
]


def odd_term(draw, depth=0):
    number = draw.choice(["0", "1", "2", "120", "-1", "1.5", "1e14", "1e-300", "nan", "１", "1_0"])
    inner = draw.choice(WORDS) if depth > 2 or draw.random() < 0.6 else odd_term(draw, depth + 1)
    term = draw.choice(
        [inner, f"lag({inner},{number})", f"spline({inner}, 0, {number})", f"contagion({inner})"]
        + [f"{inner}:{draw.choice(WORDS)}"] * 2
    )
    place = draw.randrange(len(term) + 1)
    return term[:place] + draw.choice([*"`(),:= \n\0", *[""] * 40]) + term[place:]


def try_terms(draw):
    """Whether the terms were accepted."""
    terms = [odd_term(draw) for _ in range(draw.randint(1, 2))]
    print(terms)
    spec = {
        "engine": "score_driven",
        "factors": {"frailty": 1},
        "defaults": {"terms": ["frailty", *terms]},
    }
    try:
        filled = check(panel_for_terms(), spec)
    except InputError:
        return False
    assert check(panel_for_terms(), filled) == filled
    return True


@cache
def panel_for_terms():
    return read_panel({name: pd.DataFrame(TABLES[name]) for name in ("macro", "defaults")}, OPTIONS)


def test_odd_terms():
    accepted = [try_terms(random.Random(f"{SEED} {round}")) for round in range(2 * ROUNDS)]
    assert len(accepted) / 40 <= sum(accepted) < len(accepted)
