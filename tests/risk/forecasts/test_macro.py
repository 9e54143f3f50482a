"""The macro block's forecast, against its distribution one period ahead."""

import numpy as np
import pytest
from scipy import stats

import creditcycle as cc
from tests import simulated
from tests.risk.models import covariates_only

SPEC = {"factors": {"macro": 1}, "blocks": ["macro"]}
SPECS = {
    "score-driven": SPEC,
    "Student t": SPEC | {"macro": {"distribution": "student_t"}},
    "state-space": SPEC | {"engine": "state_space"},
}


def model_of(name):
    return simulated.plausible_model(simulated.panel("macro", "defaults"), SPECS[name])


@pytest.mark.parametrize("name", SPECS)
def test_the_next_period_has_its_predictive_distribution(name):
    model = model_of(name)
    value, factor = model.parameters.set_index("name")["estimate"], model.factors("predicted").rows
    mean, error = factor.iloc[-1][["value", "std_error"]]
    rows = cc.macro_forecast(model, horizon=3, paths=20_000).rows
    assert rows.query("series == 'gdp'")["period"].tolist() == ["2008-03"]
    for row in rows.query("horizon == 1").itertuples():
        loading, variance, centre, scale = (
            value[each.format(row.series)]
            for each in (
                "macro[macro1:series={}]",
                "macro.variance[{}]",
                "macro.mean[{}]",
                "macro.scale[{}]",
            )
        )
        spread = np.sqrt(variance + np.nan_to_num(loading * error) ** 2)
        law = stats.t(value.get("macro.dof", 1e9), centre + scale * loading * mean, scale * spread)
        assert row.value == pytest.approx(law.mean(), abs=4 * row.value_se)
        assert row.value_lower == pytest.approx(law.ppf(0.05), abs=4 * row.value_lower_se)
        assert row.value_upper == pytest.approx(law.ppf(0.95), abs=4 * row.value_upper_se)


def test_a_scenarios_values_come_back_and_move_the_others():
    model, scenario = model_of("state-space"), [{"period": "2008-01", "jobs": 5.0}]
    plain, rows = (
        cc.macro_forecast(model, horizon=1, paths=2000, scenario=each).rows.set_index("series")
        for each in (None, scenario)
    )
    assert rows.loc["jobs", ["value_lower", "value_upper"]].tolist() == pytest.approx([5, 5])
    assert rows.index[rows["given"]].tolist() == ["jobs"]
    assert rows["value"]["spread"] > plain["value"]["spread"] + 0.2


def test_drawn_parameters_change_a_well_estimated_band_little():
    spec = SPEC | {"estimation": {"priors": "weak", "parameter_draws": 32, "starts": 1}}
    model = cc.fit(simulated.panel("macro", "defaults"), spec)
    drawn, plain = (
        cc.macro_forecast(model, horizon=1, parameters=each).rows[["value_lower", "value_upper"]]
        for each in ("uncertain", "estimated")
    )
    np.testing.assert_allclose(drawn, plain, atol=0.1)


def test_a_model_without_the_block_and_a_pool_are_refused():
    with pytest.raises(cc.InputError, match="no macro block"):
        cc.macro_forecast(covariates_only("intercept", "jobs"))
    pool = cc.fit(simulated.panel("defaults"), {"pool": [{"name": "a"}, {"name": "b"}]})
    for ask in (cc.macro_forecast, cc.importance_weights):
        with pytest.raises(cc.InputError, match="A pool has no"):
            ask(pool)
