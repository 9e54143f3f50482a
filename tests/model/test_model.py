"""Updates and storage, under both engines."""

import json
from functools import cache

import pandas as pd
import pytest

from creditcycle import InputError, Model, Panel, fit, forecast, indicators, read_panel
from tests import simulated

TABLES = ("macro", "defaults", "lgd", "edf")
each_engine = pytest.mark.parametrize("engine", ["score_driven", "state_space"])


def tables_between(first, last):
    tables = simulated.tables(*TABLES)
    return {name: rows[rows["period"].between(first, last)] for name, rows in tables.items()}


@cache
def model_of(engine):
    spec = {"engine": engine, "factors": {"macro": 1, "frailty": 1}}
    return simulated.plausible_model(
        read_panel(tables_between("2000-01", "2006-12"), simulated.OPTIONS), spec
    )


def refiltered(model, tables):
    """The model's parameters and standardisation, on a panel read from scratch."""
    fixed = dict(zip(model.parameters["name"], model.parameters["estimate"], strict=True))
    spec = model.spec.model_dump() | {"fixed": fixed, "sample": {}}
    return fit(read_panel(tables, simulated.OPTIONS), spec)


@each_engine
def test_late_data_and_corrections_give_what_the_whole_history_does(engine):
    new, whole = tables_between("2007-01", "2007-12"), simulated.tables(*TABLES)
    whole["macro"].loc[5, "jobs"] = 9.0
    model = model_of(engine).update({"defaults": new["defaults"]})
    model = model.update({name: new[name] for name in ("macro", "lgd", "edf")})
    model = model.update({"macro": [{"period": "2000-06", "jobs": 9.0}]})
    assert model.last_period == "2007-12"
    pd.testing.assert_frame_equal(
        model.factors().rows, refiltered(model, whole).factors().rows, check_exact=True
    )
    assert model.fit == model_of(engine).fit


def test_data_after_the_sample_stays_unseen_until_it_is_sent():
    spec = {"factors": {"macro": 1}, "sample": {"to": "2006-12"}}
    model = simulated.plausible_model(simulated.panel(*TABLES), spec)
    sent = tables_between("2007-01", "2007-01")["defaults"]
    updated = model.update({"defaults": sent})
    seen = tables_between("2000-01", "2006-12")
    seen["defaults"] = pd.concat([seen["defaults"], sent])
    pd.testing.assert_frame_equal(updated.factors().rows, refiltered(model, seen).factors().rows)
    assert "later_data_unseen" in [w.code for w in updated.panel.warnings]


def test_a_firm_with_no_parameters_is_kept_but_moves_nothing():
    model = model_of("score_driven")
    updated = model.update({"edf": [{"period": "2006-12", "firm": "west", "edf": 0.2}]})
    pd.testing.assert_frame_equal(updated.factors().rows, model.factors().rows)
    assert "west" in updated.panel.table("edf")["firm"].tolist()
    assert any(w.code == "unknown_cells" and "west" in w.message for w in updated.warnings)


@each_engine
def test_a_model_comes_back_from_storage(engine):
    model = model_of(engine)
    document = json.loads(json.dumps(model.to_dict(), allow_nan=False))
    stored = Model.from_dict(document, Panel.from_bytes(model.panel.to_bytes()))
    assert stored.summary() == model.summary()
    pd.testing.assert_frame_equal(stored.factors().rows, model.factors().rows, check_exact=True)
    with pytest.raises(InputError, match="format"):
        Model.from_dict(document | {"format": 3}, model.panel)


def test_a_default_after_the_sample_does_not_recount_a_withdrawal_inside_it():
    actions = [(f"F{k}", "2000-01-01", "B") for k in range(20)]
    actions += [("F1", "2002-05-01", "D"), ("F2", "2002-06-01", "NR"), ("F3", "2008-06-01", "A")]

    def observations(later):
        history = pd.DataFrame(actions + later, columns=["firm", "date", "rating"])
        panel = read_panel({"ratings": history}, {"frequency": "annual", "ratings": ["A", "B"]})
        return fit(panel, {"factors": {}, "sample": {"to": "2005"}}).fit.observations

    assert observations([("F2", "2007-06-01", "D")]) == observations([])


@pytest.mark.parametrize(
    ("series", "message"),
    [(["jobs"], "no usable defaults data"), (["jobs", "output", "spread", "gdp"], "table macro")],
)
def test_an_update_cannot_take_away_the_covariates(series, message):
    spec = {"factors": {}, "defaults": {"terms": ["intercept", "jobs"]}}
    model = fit(simulated.panel("macro", "defaults"), spec)
    periods = model.panel.table("macro")["period"]
    with pytest.raises(InputError, match=message):
        model.update({"macro": [{"period": each} | dict.fromkeys(series) for each in periods]})


def test_a_stored_model_refuses_a_panel_that_lacks_what_it_reads():
    tables, document = simulated.tables(*TABLES), model_of("score_driven").to_dict()
    with pytest.raises(InputError, match="the table edf"):
        Model.from_dict(document, simulated.panel("macro", "defaults", "lgd"))
    tables["defaults"] = tables["defaults"].rename(columns={"sector": "trade"})
    with pytest.raises(InputError, match="text column sector of defaults"):
        Model.from_dict(document, read_panel(tables, simulated.OPTIONS))


def test_a_group_reported_as_empty_has_no_firms_but_a_late_one_keeps_its_own():
    rows = [
        {"period": "2007-01", "sector": sector, "age": 1, "exposures": exposures, "defaults": 0}
        for sector, exposures in (("banks", 0), ("shops", 100))
    ]
    cells = forecast(model_of("score_driven").update({"defaults": rows}), paths=100).rows
    found = cells.groupby("cell.sector")["exposures"].sum().to_dict()
    assert found == {"banks": 0, "shops": 100, "works": 360}


@pytest.mark.parametrize("table", ["defaults", "transitions"])
def test_counts_on_a_slower_calendar_are_reported_with_the_model_and_its_pds(table):
    rows = simulated.tables(table)[table]

    def model_on(kept):
        return fit(read_panel({table: rows[kept]}, simulated.OPTIONS), {"factors": {}})

    def said(answer):
        return " ".join(w.message for w in answer.warnings if w.code == "periods_apart")

    months = rows["period"].str[5:].astype(int)
    quarterly = model_on(months % 3 == 0)
    for answer in (quarterly, forecast(quarterly, paths=100), indicators(quarterly)):
        assert f"From 2000-03 to 2007-12, {table} come 3 months apart" in said(answer)
    annual_at_first = model_on((months == 12) | (rows["period"] >= "2004"))
    assert f"From 2000-12 to 2003-12, {table} come 12 months apart" in said(annual_at_first)
    assert not said(model_on(~months.isin([7, 8])))
