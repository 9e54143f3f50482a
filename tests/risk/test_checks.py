"""Absurd answers come with a warning that stands out, and ordinary ones with none."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit

import creditcycle as cc
from creditcycle.model import fitted_of
from creditcycle.risk.checks.pilot import universe_of
from tests.notices import grave

LOANS = [{"rating": "B", "ead": 1, "lgd": 1, "count": 100_000}]
FRAILTY = {"factors": {"frailty": 1}}
YEARS = np.arange(1990, 2020)


@cache
def panel():
    """Simulated: 30 years of BB and B at about 1% and 5%, which a higher `spread` raises."""
    rng = np.random.default_rng(4)
    spread, frailty = rng.standard_normal((2, len(YEARS)))
    signals = logit([[0.01], [0.05]]) + 0.4 * spread + 0.3 * frailty
    defaults = {
        "period": np.tile(YEARS, 2),
        "rating": np.repeat(["BB", "B"], len(YEARS)),
        "exposures": 2000,
        "defaults": rng.binomial(2000, expit(signals)).ravel(),
    }
    tables = {"defaults": defaults, "macro": {"period": YEARS, "spread": spread}}
    frames = {name: pd.DataFrame(table) for name, table in tables.items()}
    return cc.read_panel(frames, {"frequency": "annual", "ratings": ["BB", "B"]})


def at(bb=0.01, b=0.05, loading=0.3, slope=0.4, phi=0.0, term="spread", **more):
    """A state-space model of that panel, by default at the true parameters."""
    fixed = {"rating=BB": logit(bb), "rating=B": logit(b), "frailty1": loading, term: slope}
    fixed = {f"defaults[{name}]": value for name, value in fixed.items()} | {"phi[frailty1]": phi}
    terms = {"terms": ["rating", "frailty1", term]}
    spec = {"engine": "state_space", **FRAILTY, "defaults": terms, "fixed": fixed}
    return cc.fit(panel(), spec | {"estimation": {"method": "laplace"}} | more)


def answers(model, rating="B"):
    loan = {"id": "a", "rating": rating, "ead": 1, "lgd": 0.5}
    where, few = {"rating": rating}, {"paths": 200}
    return [
        cc.forecast(model, where=where, **few),
        cc.scores(model, exposures=[loan], **few),
        cc.expected_credit_loss(model, exposures=[loan | {"stage": 2, "maturity": 3}], **few),
        cc.simulate_losses(model, [loan | {"count": 100_000}], levels=[0.9], **few),
        cc.joint_failure(model, where=where, **few),
        cc.indicators(model, where=where),
        cc.asset_correlations(model, where=where),
    ]


def stressed(model, spread=2.0, horizon=2):
    scenario = [{"period": str(year), "spread": spread} for year in (2020, 2021)]
    return cc.forecast(model, scenario=scenario, horizons=[horizon], paths=200)


def test_the_true_model_and_the_preset_have_nothing_above_info():
    for model in (at(), cc.fit(panel())):
        assert not any(map(grave, [model, *answers(model), stressed(model, 1.0)]))


@pytest.mark.parametrize(
    ("b", "code", "severity"),
    [(1 - 1e-6, "pd_at_0_or_1", "critical"), (0.4, "pd_outside_history", "caution")],
)
def test_a_pd_far_off_is_warned_of_in_every_answer_about_its_cell(b, code, severity):
    model = at(b=b)
    for answer in answers(model):
        assert grave(answer)[code] == severity == answer.warnings[0].severity
    assert code not in grave(cc.forecast(model, where="rating=BB", paths=200))
    assert code in cc.report(model)


def test_pds_that_are_too_low_or_out_of_order():
    assert "pd_at_0_or_1" in grave(cc.forecast(at(bb=1e-12)))
    assert "pd_outside_history" in grave(cc.forecast(at(bb=1e-5)))
    assert "ratings_out_of_order" in grave(cc.forecast(at(bb=0.02, b=0.018)))


def test_what_the_fit_doubts_reaches_every_answer():
    model = at(phi=-0.9)
    for answer in [model, model.factors(), cc.signal_sources(model), *answers(model)]:
        assert grave(answer)["negative_persistence"] == "caution"
    later = at().update({"macro": pd.DataFrame({"period": [2020], "spread": [9.0]})})
    for answer in [later, *answers(later)]:
        assert {"inputs_outside_sample", "stale_credit_data"} <= set(grave(answer))
    assert "stale_credit_data" in cc.report(later)


def test_a_limited_step_is_judged_as_the_model_reads_it():
    jump = {"macro": pd.DataFrame({"period": [2020], "spread": [50.0]})}
    limited = at(macro={"max_step": 1}).update(jump)
    assert not {"outliers", "inputs_outside_sample"} & {each.code for each in limited.warnings}


def test_a_tail_without_systematic_risk_is_critical():
    static = cc.simulate_losses(cc.fit(panel(), {"blocks": ["defaults"]}), LOANS, paths=1000)
    assert grave(static).items() >= {
        ("no_systematic_risk", "critical"),
        ("static_model", "caution"),
    }
    model = cc.fit(panel(), {**FRAILTY, "blocks": ["defaults"], "fixed": {"A[frailty1]": 0.1}})
    one, three = (cc.simulate_losses(model, LOANS, horizons=[h], paths=1000) for h in (1, 3))
    assert one.warnings[0].code == "no_systematic_risk"
    assert "no_systematic_risk" not in grave(three)


def test_a_tail_that_history_has_outdone():
    losses = cc.simulate_losses(at(loading=0.05, slope=0.05), LOANS, paths=1000, levels=[0.9])
    assert grave(losses) == {"tail_thinner_than_history": "caution"}


def test_a_response_of_the_wrong_sign():
    assert "response_against_history" in grave(stressed(at(slope=-0.4)))
    signed = at(slope=-0.4, macro={"signs": {"spread": 1}})  # the fixed value stands
    for spread in (2.0, -2.0):
        assert grave(stressed(signed, spread))["response_against_signs"] == "critical"
    assert "response_against_signs" not in grave(stressed(at(macro={"signs": {"spread": 1}})))


def test_a_horizon_that_ends_before_the_scenario_acts():
    model = at(term="lag(spread, 2)")
    assert "horizon_before_response" in grave(stressed(model, horizon=2))
    assert "horizon_before_response" not in grave(stressed(model, horizon=3))


def test_a_mean_lgd_off_the_samples():
    rng = np.random.default_rng(0)
    lgds = rng.choice([0, 0.3, 1], 900, p=[0.6, 0.3, 0.1])  # cures, sales and write-offs
    tables = {
        "defaults": panel().table("defaults"),
        "lgd": pd.DataFrame({"period": np.resize(YEARS, 900), "lgd": lgds}),
    }
    with_cures = cc.read_panel(tables)

    def found(**spec):
        return set(grave(cc.forecast(cc.fit(with_cures, {"factors": {}, **spec}), paths=200)))

    assert found() == {"lgd_off_sample"}
    assert found(lgd={"family": "inflated_beta"}) == set()
    assert found(fixed={"lgd[intercept]": 2.0}) == {"lgd_off_sample", "lgd_outside_history"}


def test_of_very_many_cells_some_stand_for_all():
    sizes = np.random.default_rng(1).lognormal(0, 1, 2000)
    firms = {"period": np.resize(YEARS[-2:], 2000), "size": sizes, "exposures": 100}
    rows = pd.DataFrame(firms).assign(defaults=np.round(100 * expit(-3 + 0.2 * sizes)))
    fitted = fitted_of(cc.fit(cc.read_panel({"defaults": rows}), {"factors": {}}))
    universe, everyone = universe_of(fitted), fitted.cells("defaults").frame["size"]
    assert len(universe.cells) == 256 < len(everyone)
    assert universe.mix @ universe.cells["size"] == pytest.approx([everyone.mean()], rel=0.02)
