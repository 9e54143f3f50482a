"""Every warning has a severity, in the source and in the manual, and the gravest come first."""

import ast
import re
from pathlib import Path

import pandas as pd

from creditcycle import Model, Notice, Result, fit
from creditcycle.severities import SEVERITIES
from tests.cases import case_panel

ROOT = Path(__file__).parents[1]
MADE_FROM_PARTS = {"data_added", "data_removed", "data_replaced", "rows_changed", "rows_dropped"}
MADE_FROM_PARTS |= {"scenario_averaged", "scenario_spread"}
KEYED_BY_CODE = ("_ASSUMPTIONS", "_MESSAGES", "findings", "notices")


def codes_in_the_source():
    files = [path for part in ("src", "app", "worker") for path in (ROOT / part).rglob("*.py")]
    texts = (path.read_text() for path in files)
    trees = [ast.parse(text) for text in texts if re.search(r"Notice\(|\.warn\(", text)]
    given, constants = [], {}
    for node in (node for tree in trees for node in ast.walk(tree)):
        match node:
            case ast.Call(ast.Name("Notice") | ast.Attribute(attr="warn"), [first, *_]):
                given += [first.body, first.orelse] if isinstance(first, ast.IfExp) else [first]
            case ast.Assign([ast.Name(name)], ast.Constant(str(value))) if name.isupper():
                constants[name] = value
            case ast.Assign([ast.Name(name)], ast.Dict(keys)) if name in KEYED_BY_CODE:
                given += keys
    literal = {each.value for each in given if isinstance(each, ast.Constant)}
    named = {constants.get(each.id) for each in given if isinstance(each, ast.Name)}
    return (literal | named | MADE_FROM_PARTS) - {None}


def test_the_table_has_every_code_of_the_source_and_no_other():
    assert codes_in_the_source() == set(SEVERITIES), (
        "Mend severities.py and docs/reference/warnings.md."
    )


def test_the_manual_gives_each_code_once_with_its_severity():
    rows = re.findall(
        r"^\| (`.*?`) \| (\w+) \|", (ROOT / "docs/reference/warnings.md").read_text(), re.M
    )
    listed = [(code, severity) for codes, severity in rows for code in re.findall(r"\w+", codes)]
    assert sorted(listed) == sorted(SEVERITIES.items())


def test_a_result_has_the_gravest_first_and_each_once():
    codes = ["matured", "not_converged", "no_lgd", "filter_not_invertible", "matured"]
    notices = (*(Notice(code, "…") for code in codes), Notice("outliers", "Huge.", "caution"))
    result = Result(pd.DataFrame(), warnings=notices)
    order = ["filter_not_invertible", "not_converged", "outliers", "matured", "no_lgd"]
    assert [each.code for each in result.warnings] == order
    assert "Warning: [caution] Huge." in repr(result)


def test_warnings_that_were_stored_without_a_severity_get_theirs():
    model = fit(case_panel("frailty"), {"factors": {}, "blocks": ["defaults"]})
    stored = [{"code": code, "message": "…"} for code in ("on_bound", "not_identified")]
    opened = Model.from_dict(model.to_dict() | {"warnings": stored}, model.panel)
    found = [(each.code, each.severity) for each in opened.warnings]
    assert found[:2] == [("not_identified", "caution"), ("on_bound", "info")]
