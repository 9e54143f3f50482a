"""The recommended model on simulated panels of every kind."""

import re
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import creditcycle as cc
from tests.simulated import panel

QUICK = {"preset": "auto", "estimation": {"starts": 1, "parameter_draws": 32}}
SCALE = ["AAA", "AA", "A", "BBB", "BB", "B"]


def reasons(model):
    return " ".join(each.message for each in model.warnings if each.code == "preset_choice")


def cycle(rng, periods, phi):
    values = rng.standard_normal(periods)
    for t in range(1, periods):
        values[t] = phi * values[t - 1] + np.sqrt(1 - phi**2) * values[t]
    return values


def economy(years, series, jump_in=None):
    """Quarterly to 2023-Q4. Defaults follow `x0`; odd series move against it. At `jump_in` the
    series leap for a quarter and defaults do not."""
    rng, periods = np.random.default_rng(1), 4 * years
    labels = [f"{2024 - years + t // 4}-Q{t % 4 + 1}" for t in range(periods)]
    state = cycle(rng, periods, 0.9)
    signs = (-1) ** np.arange(series)
    values = np.outer(state, signs) + 0.2 * rng.standard_normal((periods, series))
    if jump_in:
        at = labels.index(jump_in)
        values[at] += 15 * signs
        state[at : at + 8] = np.minimum(state[at : at + 8], 0)
    counts = rng.binomial(5_000, expit(-5 + 0.6 * state + 0.2 * cycle(rng, periods, 0.8)))
    tables = {"defaults": pd.DataFrame({"period": labels, "exposures": 5_000, "defaults": counts})}
    if series:
        macro = pd.DataFrame(values, columns=[f"x{k}" for k in range(series)])
        tables["macro"] = macro.assign(period=labels)
    return tables


@pytest.mark.parametrize(
    "names", [("defaults",), ("transitions", "macro"), ("edf",), ("defaults", "lgd", "edf")]
)
def test_every_kind_of_table_gives_a_pd_inside_its_band(names):
    model = cc.fit(panel(*names, periods=48), QUICK)
    rows = cc.forecast(model, horizons=[1], paths=1_000).rows
    assert model.fit.converged
    assert ((rows["pd_lower"] < rows["pd"]) & (rows["pd"] < rows["pd_upper"])).all()
    assert rows["pd"].between(0.0003, 0.12).all()  # half and twice the simulated monthly PDs


def test_a_panel_of_lgds_alone_gives_their_mean():
    data = panel("lgd")
    estimates = cc.fit(data, QUICK).parameters.set_index("name")["estimate"]
    for rank, mean in data.table("lgd").groupby("rank")["lgd"].mean().items():
        assert expit(estimates[f"lgd[rank={rank}]"]) == pytest.approx(mean, abs=0.05)


@pytest.mark.parametrize(("years", "series"), [(10, 0), (10, 120), (100, 2)])
def test_short_and_long_histories_with_no_macros_or_many(years, series):
    tables = economy(years, series)
    model = cc.fit(cc.read_panel(tables), QUICK)
    row = cc.forecast(model, horizons=[1], paths=2_000).rows.iloc[0]
    assert (
        row["pd_lower"] < tables["defaults"]["defaults"].iloc[-2:].mean() / 5_000 < row["pd_upper"]
    )
    assert len(model.spec.pool) == (2 if series else 0)
    assert ("120 macro series in 4 components" in reasons(model)) == (series == 120)


@cache
def quarterly_model():
    return cc.fit(cc.read_panel(economy(25, 2)), QUICK)


def test_it_chooses_signs_and_says_so():
    assert quarterly_model().spec.macro.signs == {"x0": 1, "x1": -1}
    assert "higher x0 is worse" in reasons(quarterly_model())


def test_it_leaves_out_a_series_that_only_rounding_varies():
    tables = economy(12, 1)
    panel = cc.read_panel(tables | {"macro": tables["macro"].assign(flat=0.1)})
    assert "leaves out flat, which did not vary" in reasons(cc.fit(panel, QUICK))


def test_the_explicit_spec_fits_the_same_model():
    model = quarterly_model()
    again = cc.fit(model.panel, model.spec.model_dump())
    pd.testing.assert_frame_equal(again.parameters, model.parameters)
    ours, theirs = (cc.forecast(each, paths=1_000).rows for each in (model, again))
    pd.testing.assert_frame_equal(ours, theirs)


def test_a_sign_that_is_given_holds_against_the_data():
    spec = {**QUICK, "macro": {"series": ["x0"], "signs": {"x0": -1}}}
    model = cc.fit(quarterly_model().panel, spec)
    high, low = (
        cc.forecast(model, horizons=[4], paths=1_000, scenario=[{"period": "2024-Q1", "x0": x}])
        for x in (1, -1)
    )
    assert high.rows["pd"].item() < low.rows["pd"].item()


def test_a_jump_that_defaults_ignore_is_left_out():
    models = [cc.fit(cc.read_panel(economy(25, 2, at)), QUICK) for at in ("2020-Q2", None)]
    assert [(span.first, span.to) for span in models[0].spec.sample.exclude] == [
        ("2020-Q2", "2022-Q1")
    ]
    assert "leave out 2020-Q2 to 2022-Q1" in reasons(models[0])
    stress = [{"period": f"2024-Q{q}", "x0": 2.5, "x1": -2.5} for q in (1, 2, 3, 4)]
    jumped, calm = (
        cc.forecast(each, horizons=[4], paths=2_000, scenario=stress).rows["pd"].item()
        for each in models
    )
    assert jumped == pytest.approx(calm, rel=0.25)


def test_an_update_with_such_a_jump_gives_no_absurd_pd():
    tables = economy(25, 2, "2020-Q2")
    before = {name: table[table["period"] < "2020-Q2"] for name, table in tables.items()}
    news = {name: table[table["period"] == "2020-Q2"] for name, table in tables.items()}
    model = cc.fit(cc.read_panel(before), QUICK).update(news)
    worst_year = tables["defaults"]["defaults"].rolling(4).sum().max() / 5_000
    assert cc.forecast(model, horizons=[4], paths=2_000).rows["pd"].item() < worst_year


@pytest.mark.parametrize("seed", range(3))
def test_a_thin_history_keeps_the_ratings_in_order(seed):
    """Ten years with no default in the best grades, but for one in AA."""
    rng, truth = np.random.default_rng(seed), [1e-5, 1e-4, 3e-4, 0.001, 0.006, 0.03]
    rows = [
        (2014 + year, rating, 60, rng.binomial(60, p) + ((rating, year) == ("AA", 3)))
        for year in range(10)
        for rating, p in zip(SCALE, truth, strict=True)
    ]
    table = pd.DataFrame(rows, columns=["period", "rating", "exposures", "defaults"])
    data = cc.read_panel({"defaults": table}, {"frequency": "annual", "ratings": SCALE})
    answer = cc.forecast(cc.fit(data, {"preset": "auto"}), horizons=[1]).rows
    pds = answer.set_index("cell.rating")["pd"][SCALE]
    assert pds.is_monotonic_increasing
    assert 1e-6 < pds["AAA"] < 0.002
    assert 0.01 < pds["B"] < 0.08


@pytest.mark.parametrize(
    ("names", "beside", "message"),
    [
        (("macro",), {}, "needs credit data"),
        (("defaults",), {"engine": "score_driven"}, "chooses engine itself"),
        (("defaults",), {"blocks": ["lgd"]}, "blocks names lgd"),
        (("defaults", "macro"), {"macro": {"signs": {"oil": 1}}}, "macro names oil"),
    ],
)
def test_refusals_name_their_cause(names, beside, message):
    with pytest.raises(cc.InputError, match=re.escape(message)):
        cc.fit(panel(*names), {**QUICK, **beside})


@pytest.mark.parametrize("regions", [4, 14])
def test_seasons_of_unequal_strength_do_not_pass_for_the_cycle(regions):
    rng, labels = np.random.default_rng(0), economy(10, 0)["defaults"]["period"]
    seasons = np.outer(np.tile([-1, 2, 0, -1], 10), np.linspace(0, 0.15, regions))
    signals = -6 + 0.3 * cycle(rng, 40, 0.95)[:, None] + seasons
    counts = pd.DataFrame(rng.binomial(10**6, expit(signals)), labels).add_prefix("r")
    table = counts.reset_index().melt("period", var_name="region", value_name="defaults")
    model = cc.fit(cc.read_panel({"defaults": table.assign(exposures=10**6)}), QUICK)
    assert "seasonal terms" in reasons(model)
    found = model.factors().rows["value"]
    assert np.corrcoef(found, (signals - seasons)[:, 0])[0, 1] > 0.9
    assert found.diff().groupby(np.arange(40) % 4).mean().abs().max() < found.diff().std()


def test_defaults_that_alternate_give_no_cycle_that_flips():
    rng = np.random.default_rng(0)
    counts = rng.binomial(5_000, expit(-4 + 0.5 * cycle(rng, 60, -0.9)))
    table = pd.DataFrame({"period": range(1960, 2020), "exposures": 5_000, "defaults": counts})
    model = cc.fit(cc.read_panel({"defaults": table}, {"frequency": "annual"}), QUICK)
    phi = model.parameters.set_index("name")["estimate"]
    assert phi["phi[cycle]"] / (1 - phi["phi2[cycle]"]) > -0.05  # the first autocorrelation
