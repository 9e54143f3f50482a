"""The preset, pools and cell deviations are diagnosed, reported, exported and compared."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import creditcycle as cc
from creditcycle.model import fitted_of
from creditcycle.model.document import packed
from tests.notices import codes
from tests.validation.simulated import annual, ar1, cycle, default_rows
from tests.validation.test_exports import changed, resealed, travelled
from tests.validation.test_reports import Page

AUTO = {"preset": "auto", "estimation": {"starts": 1, "parameter_draws": 32}}


@pytest.fixture(scope="module")
def preset():
    tables = cycle(years=20)
    defaults = tables["defaults"].query("industry == 'x'").drop(columns="industry")
    macro = tables["macro"][["period", "u"]]
    return cc.fit(annual({"macro": macro, "defaults": defaults}, ratings=["BB", "B"]), AUTO)


@pytest.fixture(scope="module")
def export(preset):
    return cc.export_model(preset)


def test_a_pools_diagnostics_are_its_members_mixed_by_weight():
    panel = annual(cycle(years=20), ratings=["BB", "B"])
    common = {"factors": {}, "blocks": ["defaults", "lgd"], "estimation": {"starts": 1}}
    specs = [
        {"defaults": {"terms": ["intercept"]}, "lgd": {"terms": ["intercept"]}},
        {"defaults": {"terms": ["rating", "lag(u, 1)"]}, "lgd": {"terms": ["secured", "u"]}},
    ]
    members = [{"name": f"m{k}", "weight": 1 + 2 * k, "spec": own} for k, own in enumerate(specs)]
    pool, *each = (
        cc.diagnostics(cc.fit(panel, common | own), first="1982").details
        for own in ({"pool": members}, *specs)
    )
    mixed, a, b = (own["errors"].query("by == 'all'").reset_index() for own in (pool, *each))
    mean = (a["predicted"] + 3 * b["predicted"]) / 4
    squares = [own["std_dev"] ** 2 + own["predicted"] ** 2 for own in (a, b)]
    assert np.allclose(mixed["predicted"], mean) and not mixed["predicted_se"].any()
    assert np.allclose(mixed["std_dev"] ** 2, (squares[0] + 3 * squares[1]) / 4 - mean**2)
    counts = mixed["block"] == "defaults"
    assert np.allclose(mixed["pit"][counts], (a["pit"] + 3 * b["pit"])[counts] / 4)
    assert np.allclose(pool["pds"]["pd"], (each[0]["pds"]["pd"] + 3 * each[1]["pds"]["pd"]) / 4)
    lgd, a, b = (own["lgds"].iloc[-1] for own in (pool, *each))
    shares = [stats.beta.cdf(lgd["q95"], own["alpha"], own["beta"]) for own in (a, b)]
    assert (shares[0] + 3 * shares[1]) / 4 == pytest.approx(0.95) and np.isnan(lgd["alpha"])


def test_the_errors_of_true_deviations_are_standard_and_the_fit_follows_them():
    rng, ratings = np.random.default_rng(0), ["A", "B", "C", "E"]
    signals = -3 + 0.5 * ar1(rng, 100, 4, 0.9) + rng.normal(0, 0.15, (100, 4))
    rows = default_rows(rng.binomial(20_000, expit(signals)), 20_000, ratings)
    true = {"[intercept]": -3, ".deviation": 0.5, ".noise": 0.15, ".phi": 0.9}
    spec = {
        "engine": "state_space",
        "factors": {},
        "defaults": {"terms": ["intercept"], "deviations": {}},
        "fixed": {f"defaults{name}": value for name, value in true.items()},
    }
    details = cc.diagnostics(cc.fit(annual({"defaults": rows}, ratings=ratings), spec)).details
    errors, pds = (details[name].query("by == 'rating'") for name in ("errors", "pds"))
    assert errors["error"].std() == pytest.approx(1, abs=0.12)
    assert stats.kstest(errors["pit"], "uniform").pvalue > 0.01
    assert pds["pd"].corr(pds["realised"]) > 0.95


def test_the_report_leads_with_the_choices_and_knows_the_presets_backtest(preset):
    request = {"origins": {"from": "1999"}, "horizon": 1, "paths": 200}
    tried = cc.backtest(preset.panel, specs={"auto": AUTO}, **request)
    text = Page(cc.report(preset, backtest=tried)).text
    choice = next(each.message for each in preset.warnings if each.code == "preset_choice")
    assert text.count(choice) == 1 and text.index(choice) < text.rindex("Warnings")
    assert "pool of 2" in text and "This model's spec is auto" in text


def test_an_imported_pool_gives_the_same_answers(preset, export):
    imported = cc.import_model(travelled(export))
    assert imported.to_dict() == preset.to_dict() and "import_differs" not in codes(imported.panel)
    pd.testing.assert_frame_equal(
        *(cc.forecast(each, horizons=[2], paths=500).rows for each in (imported, preset))
    )
    moved = cc.import_model(export | {"factors": dict.fromkeys(export["factors"], 9.0)})
    assert "import_differs" in codes(moved.panel) and moved.spec == preset.spec


MEMBER = ("model", "members", 1)
TERMS = (*MEMBER, "design", "factor_columns")


@pytest.mark.parametrize(
    ("path", "value", "cause"),
    [
        (("model", "members"), [], "one model for each"),
        (("model", "spec", "pool", 0, "weight"), 0.9, "weights"),
        (("model", "spec", "volatility"), 9.0, "members are not"),
        ((*MEMBER, "last_period"), "2001", "same last period"),
        ((*MEMBER, "draws"), None, "no draws"),
        ((*MEMBER, "draws"), "", "as many draws"),
        ((*MEMBER, "draws"), "AAAA", "do not fit"),
        ((*MEMBER, "design", "blocks", "defaults", "cells"), [], "that deviate"),
        ((*MEMBER, "design", "parameters", -1, "role"), "deviation_persistence", "deviations"),
        ((*MEMBER, "design", "parameters", -1, "role"), "drive", "factor terms"),
        (TERMS, {}, "factor terms"),
        ((*TERMS, "cycle", "shifts", 0, "measures", 0, "lag"), -5, "factor term"),
        ((*TERMS, "cycle", "shifts", 0, "measures", 0, "name"), "x", "factor term"),
    ],
)
def test_an_unsound_pool_is_refused_before_it_is_laid_out(export, path, value, cause, monkeypatch):
    monkeypatch.delattr("creditcycle.engines.state_space.hierarchical.process.lay_out")
    with pytest.raises(cc.InputError, match=cause):
        cc.import_model(resealed(changed(export, path, value)))


@pytest.mark.parametrize(
    ("role", "value", "cause"),
    [("offset", np.nan, "finite"), ("noise", -1, "positive"), ("persistence", 3, "stationary")],
)
def test_one_unsound_draw_is_refused(preset, export, role, value, cause):
    document = fitted_of(preset).stored.members[1]
    draws, design = document.parameter_draws(), document.design
    draws[-1, design.having(role)[0]] = value
    with pytest.raises(cc.InputError, match=f"member shifts, .*{cause}"):
        cc.import_model(
            resealed(changed(export, (*MEMBER, "draws"), packed(draws[:, design.free])))
        )


def test_a_preset_is_ranked_and_only_maxima_of_one_family_are_tested(preset):
    plain = {"engine": "state_space", "factors": {}, "estimation": {"starts": 1}}
    specs = {
        "auto": AUTO,
        "plain": plain,
        "noisy": plain | {"defaults": {"deviations": {"ar": 0}}},
        "macro": plain | {"defaults": {"terms": ["rating", "u", "u:rating"]}},
        "beta": plain | {"defaults": {"family": "beta_binomial"}},
    }
    result = cc.compare(preset.panel, specs=specs)
    assert result.rows["aic"][0] == preset.fit.aic and result.rows["delta_aic"].notna().all()
    tests = result.details["tests"][["restricted", "unrestricted", "on_bound"]]
    assert tests.to_numpy().tolist() == [["plain", "noisy", True], ["plain", "macro", False]]
    assert "not_tested" in codes(result) and "preset_choice" in codes(result.models["auto"])

    shorter = plain | {"sample": {"exclude": [{"from": "1990", "to": "1991"}]}}
    with pytest.raises(cc.InputError, match="nothing and 1990 to 1991"):
        cc.compare(preset.panel, specs={"auto": AUTO, "shorter": shorter})
    with pytest.raises(cc.InputError, match="cannot vary a preset"):
        cc.compare(preset.panel, grid={"spec": AUTO, "factors": {"frailty": [0, 1]}})
