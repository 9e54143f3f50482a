"""Comparisons: the criteria, the grid, what is nested in what, and what is refused."""

import numpy as np
import pytest
from scipy import stats

from creditcycle import InputError, compare
from creditcycle.design.sample import observe
from creditcycle.engines.registry import design_of
from creditcycle.spec.fields import Spec
from creditcycle.validation.comparisons import Comparison, ComparisonRequest
from creditcycle.validation.comparisons.grid import expand_grid
from creditcycle.validation.comparisons.nesting import ModelSpace, nesting
from creditcycle.validation.comparisons.request import Grid
from creditcycle.work import no_progress
from tests.cases import case_json, case_panel
from tests.notices import codes
from tests.validation.simulated import annual, cycle

SPACE = {"engine": "state_space"}


@pytest.fixture(scope="module")
def panel():
    return annual(cycle(), ratings=["BB", "B"])


def defaults(*terms, frailty=0, anchors=None, **rest):
    settings = {"terms": terms, "anchors": anchors}
    return {"factors": {"frailty": frailty}, "blocks": ["defaults"], "defaults": settings, **rest}


def lgd(*terms, **settings):
    return {"factors": {}, "blocks": ["lgd"], "lgd": {"terms": terms, **settings}}


def macro(**settings):
    return {"factors": {"macro": 1}, "blocks": ["macro"], "macro": settings}


def test_the_migration_grid_prefers_frailty():
    spec = case_json("migration", "spec") | {"estimation": {"starts": 2}}
    grid = {"spec": spec, "factors": {"macro": [3, 4], "frailty": [0, 1]}}
    result = compare(case_panel("migration"), grid=grid)
    rows, tests = result.rows.set_index("model"), result.details["tests"]
    assert result.details["best"]["aic"] == "macro=4,frailty=1"
    for macros in (3, 4):
        without, within = (f"macro={macros},frailty={count}" for count in (0, 1))
        assert rows["aic"][within] < rows["aic"][without] - 50
        test = tests.query("restricted == @without and unrestricted == @within").iloc[0]
        assert test["df"] == 6 and test["p_value"] < 1e-10 and test["on_bound"]
    # Firm-months, macro values and LGDs each count once.
    tables = {name: case_panel("migration").frame(name) for name in ("macro", "lgd")}
    singles = 2335 * 350 + tables["macro"].iloc[:, 1:].count().sum() + len(tables["lgd"])
    penalty = (rows["bic"] + 2 * rows["log_likelihood"]) / rows["free_parameters"]
    assert penalty.tolist() == pytest.approx([np.log(singles)] * 4)


def test_a_ratio_test_of_static_models_is_the_g_test(panel):
    result = compare(panel, specs={"one": defaults("intercept"), "two": defaults("industry")})
    sums = cycle()["defaults"].groupby("industry")[["defaults", "exposures"]].sum()
    table = np.column_stack([sums["defaults"], sums["exposures"] - sums["defaults"]])
    expected = stats.chi2_contingency(table, correction=False, lambda_="log-likelihood")
    test = result.details["tests"].iloc[0]
    assert (test["restricted"], test["df"], test["on_bound"]) == ("one", 1, False)
    assert (test["statistic"], test["p_value"]) == pytest.approx(expected[:2], rel=1e-4)
    assert result.models["two"].fit.aic == result.rows["aic"][1] and not result.warnings


def test_the_cohort_papers_ladder_of_dynamics(panel):
    rungs = {"none": defaults("rating", **SPACE)}
    rungs |= {f"ar{k}": defaults("rating", "frailty", frailty=1, ar=k, **SPACE) for k in range(3)}
    tests = compare(panel, specs=rungs).details["tests"].set_index(["restricted", "unrestricted"])
    steps = tests.loc[[("none", "ar0"), ("ar0", "ar1"), ("ar1", "ar2")]]
    assert steps["df"].tolist() == [1, 1, 1] and len(tests) == 6
    assert steps["on_bound"].tolist() == [True, False, False]
    assert (steps["p_value"] < 0.01).tolist() == [True, True, False]


ONE = ("rating", "frailty:rating")
CASES = {
    "a constant in a spline": (defaults("intercept"), defaults("spline(time, 0, 15, 39)"), "yes"),
    "other terms": (defaults("rating"), defaults("industry", "u", "v"), "no"),
    "a value held": (
        defaults("rating", "u", fixed={"defaults[u]": 0.3}), defaults("rating", "u"), "yes",
    ),
    "another value held": (
        defaults("intercept", "u", fixed={"defaults[u]": 0.3}),
        defaults("rating", "u", fixed={"defaults[u]": 0.2}),
        "no",
    ),
    "one loading in two": (
        defaults("rating", "frailty", frailty=1), defaults(*ONE, frailty=1), "yes",
    ),
    "the same anchor": (
        defaults(*ONE, frailty=1, anchors=["B"]),
        defaults(*ONE, "industry", frailty=1, anchors=["B"]),
        "yes",
    ),
    "another anchor": (
        defaults(*ONE, frailty=1, anchors=["B"]),
        defaults(*ONE, "industry", frailty=1, anchors=["BB"]),
        "no",
    ),
    "another engine": (defaults("rating"), defaults(*ONE, frailty=1, **SPACE), "no"),
    "another name": (
        defaults(*ONE, **SPACE) | {"factors": {"frailty": ["cycle"]}},
        defaults(*ONE, "industry", frailty=1, **SPACE),
        "yes",
    ),
    "a longer memory": (defaults(*ONE, frailty=1), defaults(*ONE, frailty=1, q=2), "yes"),
    "other lags": (defaults(*ONE, frailty=1, p=2), defaults(*ONE, frailty=1, q=3), "no"),
    "a factor that cannot vanish": (
        defaults("rating"), defaults(*ONE, frailty=1, fixed={"A[frailty1]": 0.1}), "no",
    ),
    "a random walk": (
        defaults(*ONE, frailty=1, fixed={"B[frailty1]": 1}),
        defaults(*ONE, frailty=1),
        "on a bound",
    ),
    "Gaussian in Student t": (macro(), macro(distribution="student_t"), "on a bound"),
    "LGDs by kind": (lgd("intercept"), lgd("secured"), "yes"),
}  # fmt: skip


@pytest.mark.parametrize(("small", "large", "expected"), CASES.values(), ids=CASES)
def test_nesting(panel, small, large, expected):
    designs = [design_of(panel, Spec.of(spec)) for spec in (small, large)]
    families = [ModelSpace(observe(design, panel, design.periods[-1])) for design in designs]
    found = nesting(*families)
    bound = found and (found.absent_factors or found.on_bound)
    assert ("on a bound" if bound else "yes" if found else "no") == expected
    assert nesting(*families[::-1]) is None


def test_integrated_coefficients_are_not_tested_or_ranked(panel):
    integrated = SPACE | {"estimation": {"coefficients": "integrated", "method": "laplace"}}
    specs = {
        "iid": defaults("rating", "frailty", frailty=1, ar=0, **integrated),
        "ar1": defaults("rating", "frailty", frailty=1, **integrated),
        "more": defaults("rating", "u", "frailty", frailty=1, **integrated),
    }
    result = compare(panel, specs=specs)
    assert result.details["tests"].iloc[:, :2].to_numpy().tolist() == [["iid", "ar1"]]
    assert result.details["best"]["aic"] is None and "likelihoods_not_comparable" in codes(result)


@pytest.mark.parametrize(
    ("ours", "theirs", "cause"),
    [
        ({"factors": {}}, {"factors": {"macro": 1}}, "leaves out macro"),
        (defaults("rating"), defaults("rating", sample={"to": "2010"}), "their samples are"),
        (macro(), macro(series=["u", "v"]), "only one of them explains w"),
        (macro(), macro(standardize=False), "standardise"),
        (lgd("intercept"), lgd("intercept", boundary=0.01), "lgd.boundary"),
        (lgd("intercept"), lgd("secured", boundary="drop"), "lgd.boundary"),
        (
            defaults("rating"),
            defaults("rating", "lag(u, 2)"),
            "loses rows of defaults in 1981, 1982",
        ),
    ],
)
def test_likelihoods_of_different_data_are_refused(panel, ours, theirs, cause):
    with pytest.raises(InputError, match=f"different data.*{cause}"):
        compare(panel, specs={"ours": ours, "theirs": theirs})


def test_a_grid_keeps_its_blocks_and_trims_what_belongs_to_absent_factors(panel):
    spec = {
        **SPACE,
        "ar": {"macro2": 0},
        "macro": {"anchors": ["w"]},
        "defaults": {"terms": ["rating", "macro1", "macro2:industry", "frailty:rating"]},
        "fixed": {"phi[frailty1]": 0.5, "lgd.precision": 4},
    }
    grid = {"spec": spec, "factors": {"frailty": [0, 1], "macro": [2, 0, 1]}}
    specs = expand_grid(panel, Grid.of(grid))
    assert {each.blocks for each in specs.values()} == {("macro", "defaults", "lgd")}
    anchors = [specs[f"macro={count},frailty=1"].macro.anchors for count in range(3)]
    assert anchors[2][0] == "w" and anchors[:2] == [(), ("w",)] and len(set(anchors[2])) == 2
    least = specs["macro=0,frailty=0"]
    assert (least.defaults.terms, least.fixed) == (
        ("rating", "frailty:rating"),
        {"lgd.precision": 4},
    )
    assert Comparison(panel, ComparisonRequest.of(grid=grid)).parts == 6


def test_failed_and_unconverged_fits_are_reported_and_never_preferred(panel):
    specs = {
        "static": defaults("rating"),
        "hasty": defaults(*ONE, frailty=1, estimation={"starts": 1, "max_iterations": 1}),
        "absurd": defaults("rating", "u", "frailty", frailty=1),
    }
    specs["absurd"]["fixed"] = {"defaults[u]": 1e90, "A[frailty1]": 1e90}
    work = Comparison(panel, ComparisonRequest.of(specs=specs))
    result = work.merge([work.run(part, no_progress) for part in (2, 1, 0)][::-1], no_progress)
    rows = result.rows.set_index("model")
    assert (
        rows["aic"]["hasty"] < rows["aic"]["static"] and result.details["best"]["aic"] == "static"
    )
    assert rows["error"].notna().tolist() == [False, False, True] and "absurd" not in result.models
    assert result.details["tests"]["p_value"].isna().all()
    assert {"fit_failed", "fit_not_converged", "test_withheld"} <= codes(result)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "make 0 specs"),
        ({"grid": {"factors": {"macro": list(range(9)), "frailty": list(range(9))}}}, "81 specs"),
        ({"grid": {"factors": {"macro": [1, 4]}}}, "In the spec macro=4"),
        ({"specs": {"frailty=1": {}}, "grid": {"factors": {"frailty": [1]}}}, "names both"),
    ],
)
def test_bad_requests_are_refused(panel, options, cause):
    with pytest.raises(InputError, match=cause):
        compare(panel, options)
