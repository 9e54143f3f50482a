"""What a notebook shows is the object's own figures, and users' text stays text."""

import subprocess
import sys
from functools import cache

import numpy as np
import pandas as pd
import pytest

import creditcycle as cc
from tests.example import example_names

TAG = "<img src=x>"
LOANS = [
    {"rating": "BB", "ead": 1e6, "count": 250, "segment": TAG},
    {"rating": "B", "ead": 5e5, "count": 600, "segment": "other"},
]
SPEC = {"engine": "score_driven", "blocks": ["transitions"], "factors": {"frailty": 1}}
STATE_SPACE = {"engine": "state_space", "blocks": ["defaults"], "factors": {"frailty": 1}}


@cache
def observed():
    """A state-space model of simulated counts, with a covariate and a tag for a level's name."""
    rng, periods = np.random.default_rng(0), [str(year) for year in range(1980, 2020)]
    spread, frailty = rng.normal(size=(2, 40))
    counts = rng.binomial(2000, 1 / (1 + np.exp(4 - 0.3 * (spread + frailty))), (2, 40))
    defaults = pd.concat(
        pd.DataFrame({"period": periods, "sector": name, "exposures": 2000, "defaults": each})
        for name, each in zip((TAG, "other"), counts, strict=True)
    )
    macro = pd.DataFrame({"period": periods, "spread": spread})
    spec = STATE_SPACE | {"defaults": {"terms": ["intercept", "sector", "spread", "frailty"]}}
    return cc.fit(cc.read_panel({"defaults": defaults, "macro": macro}), spec)


MAKERS = {
    "model": lambda m: m,
    "state-space model": lambda m: observed(),
    "panel": lambda m: m.panel,
    "panel of counts": lambda m: observed().panel,
    "portfolio": lambda m: cc.read_portfolio(LOANS),
    "forecast": lambda m: cc.forecast(m, horizons=range(1, 13), paths=200),
    "one horizon": lambda m: cc.forecast(observed(), paths=200),
    "matrix": lambda m: cc.transition_matrix(m, paths=200),
    "covariates": lambda m: cc.covariates(observed()),
    "covariate forecast": lambda m: cc.covariate_forecast(observed(), horizon=8, paths=200),
    "scenario": lambda m: cc.check_scenario(m, [{"period": "2026-01", "spread": 2.0}]),
    "indicators": lambda m: cc.indicators(observed(), by="sector"),
    "joint failure": lambda m: cc.joint_failure(m, thresholds=[0.05, 0.06], paths=200),
    "sources": lambda m: cc.signal_sources(m),
    "correlations": lambda m: cc.asset_correlations(observed()),
    "losses": lambda m: cc.simulate_losses(m, LOANS, horizons=[12, 24], paths=2000),
    "responses": lambda m: cc.impulse_responses(m, horizon=12, paths=200),
    "diagnostics": lambda m: cc.diagnostics(observed()),
    "comparison": lambda m: cc.compare(m.panel, specs={TAG: SPEC, "none": SPEC | {"factors": {}}}),
    "backtest": lambda m: cc.backtest(
        m.panel, specs={TAG: SPEC}, origins={"from": "2023-12"}, horizon=12, paths=200
    ),
}


@cache
def made(name):
    return MAKERS[name](example_names()["model"])


@pytest.mark.parametrize("name", MAKERS)
def test_it_shows_its_warnings_and_draws_with_text_as_text(name):
    shown = made(name)
    page, figure = shown._repr_html_(), shown.plot()
    assert page.count("<b>Warning:</b>") == len(shown.warnings)
    assert "<table" in page
    assert any(len(trace.y) for trace in figure.data)
    assert TAG not in page + str(figure.to_dict())


def test_every_place_for_text_is_escaped():
    rows = pd.DataFrame({TAG: [TAG], "list": [[TAG]]})
    details = {TAG: TAG, f"{TAG}2": rows}
    page = cc.Result(rows, details, (cc.Notice("code", TAG),))._repr_html_()
    assert "<img" not in page
    assert page.count("&lt;img src=x&gt;") == 10


def test_the_forecasts_lines_and_bands_are_its_rows():
    rows = made("forecast").rows.query("`cell.rating` == 'IG'")
    traces = made("forecast").plot().data[:3]
    for trace, column in zip(traces, ("pd_lower", "pd_upper", "pd"), strict=True):
        np.testing.assert_array_equal([trace.x, trace.y], [rows["horizon"], rows[column]])


def test_the_losses_show_their_value_at_risk():
    losses = made("losses")
    page, figure = losses._repr_html_(), losses.plot()
    assert all(f"{each:,.0f}" in page for each in losses.rows["value_at_risk"])
    assert set(losses.rows["value_at_risk"]) <= {shape.x0 for shape in figure.layout.shapes}
    assert [sum(trace.y) for trace in figure.data] == pytest.approx([1, 1])


def test_the_matrix_keeps_the_order_of_the_scale():
    (heatmap,) = made("matrix").plot().data
    assert heatmap.y == heatmap.x[:-1] == ("IG", "BB", "B", "CCC")
    np.testing.assert_allclose((10**heatmap.z).sum(axis=1), 1, atol=1e-4)


def test_the_portfolios_bars_count_every_obligor():
    (trace,) = made("portfolio").plot().data
    assert dict(zip(trace.x, trace.y, strict=True)) == {"B": 3e8, "BB": 2.5e8}


def test_a_level_near_one_is_not_rounded_to_one():
    assert ">0.99997<" in cc.Result(pd.DataFrame({"level": [0.99997]}))._repr_html_()


def test_what_is_left_out_is_said():
    rows = pd.DataFrame({"period": "2020", "covariate": map(str, range(30)), "value": 1.0})
    result = cc.Result(rows, kind="covariates")
    assert "The last 20 of 30 rows" in result._repr_html_()
    assert "the first 24 of 30 charts" in result.plot().layout.title.text


def test_a_result_without_a_picture_says_so():
    loans = [{"rating": "B", "ead": 1e6, "maturity": 2, "stage": 2}]
    result = cc.expected_credit_loss(made("model"), exposures=loans, paths=100)
    assert f"{result.details['total']['ecl']:,.0f}" in result._repr_html_()
    with pytest.raises(cc.InputError, match="no plot"):
        result.plot()
    with pytest.raises(cc.InputError, match="no rows"):
        cc.covariates(made("model")).plot()


def test_importing_the_library_does_not_load_plotly():
    code = "import creditcycle, sys; sys.exit('plotly' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
