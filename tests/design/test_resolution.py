import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.special import logit

from creditcycle import InputError, read_panel
from creditcycle.design.terms import splines
from creditcycle.model import check
from tests import simulated
from tests.cases import case_json, case_panel


def sample_of(spec, *tables):
    return simulated.sample_of(simulated.panel(*tables), spec)


def fixed_of(design):
    return {p.name: p.fixed for p in design.parameters}


def test_every_default_is_filled_in():
    spec = check(simulated.panel(), {"factors": {"macro": 1, "frailty": ["cycle"], "lgd": 1}})
    assert spec.blocks == ("macro", "transitions", "defaults", "lgd", "edf")
    assert (spec.pd_from, spec.p, spec.q, spec.ageing) == ("transitions", 1, 1, {"age": 1})
    assert spec.sample.model_dump() == {"from": "2000-01", "to": "2007-12"}
    assert spec.transitions.terms == ("macro1:rating", "cycle:rating")
    assert spec.defaults.terms == ("intercept", "sector", "macro1", "cycle")
    assert spec.lgd.terms == ("intercept", "macro1", "cycle", "lgd1")
    assert spec.edf.terms == ("firm", "macro1", "cycle")
    assert len(spec.macro.anchors) == len(spec.transitions.anchors) == 1
    assert check(simulated.panel(), spec.model_dump()) == spec


@pytest.mark.parametrize("case", ["migration", "frailty", "systemic"])
def test_the_cases_fixed_specs_name_every_parameter(case):
    assert not simulated.sample_of(
        case_panel(case), case_json(case, "spec_fixed")
    ).design.free.any()


def test_anchors_make_a_triangle_and_fixed_overrides_them():
    spec = {"factors": {"macro": 2}, "macro": {"anchors": ["spread", "jobs"]}}
    fixed = fixed_of(sample_of(spec, "macro").design)
    names = [f"macro[macro{k}:series={s}]" for s in ("spread", "jobs") for k in (1, 2)]
    assert [fixed[name] for name in names] == [1, 0, None, 1]
    assert fixed_of(sample_of(spec | {"fixed": {names[1]: 0.3}}, "macro").design)[names[1]] == 0.3


def test_spanned_and_empty_columns_are_dropped_and_reported():
    terms = [
        "intercept",
        "rating",
        "period=2001-04",
        "period=2030-01",
        "frailty1",
        "rating:frailty1",
    ]
    design = sample_of(
        {"factors": {"frailty": 1}, "transitions": {"terms": terms}}, "transitions"
    ).design
    assert [column.name for column in design.blocks["transitions"].columns] == [
        "transitions[period=2001-04]",
        "transitions[frailty1]",
        "transitions[rating=A:frailty1]",
        "transitions[rating=B:frailty1]",
    ]
    spanned, empty = (w.message for w in design.warnings)
    assert "transitions[intercept]" in spanned
    assert "transitions[rating=C:frailty1]" in spanned
    assert "transitions[period=2030-01]" in empty


def test_the_signal_is_the_sum_of_its_terms():
    terms = [
        "sector=banks",
        "age:sector=shops",
        "lag(jobs, 2)",
        "time",
        "period=2003-05",
        "age=3",
        "frailty1:gdp",
    ]
    sample = sample_of(
        {"factors": {"frailty": 1}, "defaults": {"terms": terms}}, "macro", "defaults"
    )
    block, values = sample.block("defaults"), np.arange(1.0, len(sample.design.parameters) + 1)
    macro = simulated.tables("macro")["macro"].drop(columns="period")
    macro = ((macro - macro.mean()) / macro.std()).ffill()
    rows, t = block.rows, block.rows["period"] - 2000 * 12
    columns = [
        *(rows["sector"] == "banks", rows["age"] * (rows["sector"] == "shops")),
        *(macro["jobs"].to_numpy()[t - 2], t / 12, t == 40, rows["age"] == 3),
    ]
    coefficients = values[[sample.design.index[f"defaults[{term}]"] for term in terms]]
    np.testing.assert_allclose(block.offsets @ values, coefficients[:-1] @ np.array(columns, float))
    np.testing.assert_allclose(
        block.loadings_at(values)[:, 0], coefficients[-1] * macro["gdp"].to_numpy()[t]
    )
    assert t.min() == 2
    assert "18 rows of defaults, in 2000-01, 2000-02" in sample.warnings[0].message


def test_a_numeric_column_lags_within_its_cell():
    rows = simulated.tables("defaults")["defaults"].query("age == 1").drop(columns="age")
    rows["equity"] = np.arange(len(rows)) ** 1.5
    spec = {"factors": {}, "defaults": {"terms": ["lag(equity, 1)"]}}
    block = simulated.sample_of(read_panel({"defaults": rows}, simulated.OPTIONS), spec).blocks[0]
    three_rows_back = np.round(block.rows["equity"] ** (2 / 3)) - 3
    np.testing.assert_allclose(block.offsets @ np.ones(1), three_rows_back**1.5)


def test_splines_are_natural_and_interpolate():
    knots, x = (1.0, 3.0, 7.0, 11.0, 15.0), np.linspace(1, 15, 50)
    for k, values in enumerate(np.eye(5)):
        natural = CubicSpline(knots, values, bc_type="natural")
        np.testing.assert_allclose(splines.basis(x, knots, k), natural(x), atol=1e-12)
        beyond = splines.basis(np.array([25.0]), knots, k)
        np.testing.assert_allclose(beyond, natural(15) + 10 * natural(15, 1), atol=1e-11)


@pytest.mark.parametrize(
    ("boundary", "inside"), [(0.01, [0.01, 0.01, 0.001, 0.99, 0.99]), ("drop", [0.001])]
)
def test_lgds_at_the_ends_are_treated_as_the_spec_says(boundary, inside):
    rows = [{"period": "2000-01", "lgd": lgd} for lgd in (-0.2, 0.0, 0.001, 1.0, 1.3)]
    sample = simulated.sample_of(
        read_panel({"lgd": rows}, simulated.OPTIONS), {"factors": {}, "lgd": {"boundary": boundary}}
    )
    np.testing.assert_allclose(
        sample.blocks[0].data[0],
        [len(inside), np.log(inside).sum(), np.log1p(-np.array(inside)).sum()],
    )
    assert "4 of 5 LGDs" in sample.warnings[0].message


def test_edfs_are_converted_to_one_period():
    edf = simulated.tables("edf")["edf"]["edf"]
    data = sample_of({"factors": {}}, "edf").blocks[0].data[:, 0]
    np.testing.assert_allclose(data, logit(1 - (1 - edf) ** (1 / 12)))


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({"factor": {}}, "factor: Extra inputs"),
        ({"factors": {"macro": 5}}, "5 macro factors need at least as many"),
        ({"factors": {"macro": 20, "frailty": 5}}, "limit is 24"),
        ({"factors": {"frailty": ["sector"]}}, "both a factor and a column"),
        ({"factors": {"frailty": ["a"], "industry": ["a"]}}, "Two factors are called a"),
        ({"factors": {"lgd": 1}, "blocks": ["defaults"]}, "lgd1 is in no term"),
        ({"factors": {"macro": 1}, "macro": {"anchors": ["job"]}}, "names job"),
        ({"factors": {"frailty": 2}, "transitions": {"anchors": ["A"]}}, "each of the 2 frailty"),
        ({"factors": {"macro": 1}, "macro": {"series": ["jobs", "nope"]}}, "names nope"),
        ({"engine": "state_space", "macro": {"distribution": "student_t"}}, "score_driven engine"),
        ({"engine": "state_space", "p": 2}, "no setting p"),
        ({"blocks": []}, "explains no table"),
        ({"blocks": ["lgd"], "pd_from": "defaults"}, "pd_from is defaults"),
        ({"sample": {"to": "2009-01"}}, "panel ends in 2007-12"),
        ({"sample": {"from": "2005-01", "to": "2004-01"}}, "has no periods"),
        ({"sample": {"to": "2005-Q1"}}, "write it like 2010-01"),
        ({"defaults": {"terms": ["region"]}}, "'region' is no column"),
        ({"defaults": {"terms": ["sector=mines"]}}, "never 'mines'"),
        ({"defaults": {"terms": ["pc1"]}}, "macro.components"),
        ({"defaults": {"terms": ["lag(sector, 1)"]}}, "take a number"),
        ({"defaults": {"terms": ["lag(age, 1)"]}}, "cannot be lagged"),
        ({"defaults": {"terms": ["lag(jobs, 100)"]}}, "no usable defaults data"),
        ({"factors": {"frailty": 2}, "defaults": {"terms": ["frailty1:frailty2"]}}, "only one"),
        ({"fixed": {"lgd.precison": 2}}, "nearest are lgd.precision"),
        ({"fixed": {"lgd.precision": 0}}, "must be positive"),
        ({"factors": {"macro": 1}, "fixed": {"macro.scale[jobs]": 0}}, "must be positive"),
        ({"fixed": {"transitions.cutoff[A,A]": 5, "transitions.cutoff[A,C]": 4}}, "must be above"),
        ({"factors": {"frailty": 1}, "fixed": {"B[frailty1]": 1.01}}, "not stationary"),
    ],
)
def test_impossible_specs_are_refused_with_the_cause(spec, message):
    with pytest.raises(InputError, match=message):
        check(simulated.panel(), spec)


@pytest.mark.parametrize("rating", simulated.RATINGS)
def test_a_fixed_loading_steers_the_choice_of_anchor(rating):
    name, panel = f"transitions[frailty1:rating={rating}]", simulated.panel("transitions")
    at_one, at_zero = (
        check(panel, {"factors": {"frailty": 1}, "fixed": {name: x}}) for x in (1, 0)
    )
    assert at_one.transitions.anchors == (rating,)
    assert at_zero.transitions.anchors != (rating,)


def test_a_loading_fixed_at_one_is_the_only_anchor():
    spec = {"factors": {"frailty": 1}, "defaults": {"terms": ["intercept", "frailty1:sector"]}}
    fixed = {"defaults[frailty1:sector=works]": 1}
    design = sample_of(spec | {"fixed": fixed}, "defaults").design
    assert {name: x for name, x in fixed_of(design).items() if x is not None} == fixed


def test_an_import_records_the_anchors_that_its_loadings_show():
    spec = case_json("migration", "spec_fixed")
    bare = {name: spec[name] for name in ("factors", "fixed")}
    found = check(case_panel("migration"), bare)
    assert found.macro.anchors == ("ip", "unemployment", "spread", "equity_volatility")
    assert found.transitions.anchors == ("BB", "CCC")


def test_a_kind_with_no_factors_is_reported():
    spec = {"factors": {}, "defaults": {"terms": ["intercept", "industry"]}}
    assert "defaults[industry]" in sample_of(spec, "defaults").design.warnings[0].message


def test_names_that_differ_only_in_a_space_are_fixed_apart():
    rows = simulated.tables("edf")["edf"].replace({"north": "A, Inc.", "south": "A,Inc."})
    fixed = {"edf.variance[A, Inc.]": 1.0, "edf.variance[A,Inc.]": 2.0}
    panel = read_panel({"edf": rows}, simulated.OPTIONS)
    found = fixed_of(simulated.sample_of(panel, {"factors": {}, "fixed": fixed}).design)
    assert {name: found[name] for name in fixed} == fixed


def test_the_components_series_are_recorded_beside_a_named_covariate():
    spec = {"factors": {}, "macro": {"components": 1}, "defaults": {"terms": ["pc1", "jobs"]}}
    found = check(simulated.panel("macro", "defaults"), spec)
    assert found.macro.series == ("jobs", "output", "spread", "gdp")
