import pytest

from creditcycle import InputError, covariate_forecast, fit
from tests import simulated

QUARTERS = [f"{2008 + k // 4}-Q{k % 4 + 1}" for k in range(12)]


@pytest.fixture(scope="module")
def model():
    spec = {"factors": {}, "defaults": {"terms": ["intercept", "jobs", "gdp"]}}
    return fit(simulated.panel("macro", "defaults"), spec)


def path(model, scenario, name):
    answer = covariate_forecast(model, scenario=scenario, horizon=36, paths=100)
    rows = answer.rows[answer.rows["covariate"] == name].set_index("period")
    return rows, [warning.code for warning in answer.warnings]


def test_a_quarterly_series_begins_with_its_next_quarter_and_stands(model):
    scenario = [{"period": quarter, "gdp": k} for k, quarter in enumerate(QUARTERS)]
    rows, codes = path(model, scenario, "gdp")
    assert rows.loc["2008-03":"2008-09", "value"].tolist() == pytest.approx([0, 0, 0, 1, 1, 1, 2])
    assert "scenario_gaps" not in codes
    with pytest.raises(InputError, match="must begin in 2008-01"):
        path(model, scenario[1:], "gdp")


def test_gaps_in_a_monthly_series_are_simulated_throughout_and_reported(model):
    scenario = [{"period": quarter, "jobs": 4.0} for quarter in QUARTERS]
    with pytest.raises(InputError, match="must begin in 2008-01"):
        path(model, scenario, "jobs")
    rows, codes = path(model, [{"period": "2008-01", "jobs": 4.0}, *scenario], "jobs")
    assert (rows.loc[["2008-04", "2010-10"], "value_se"] > 0).all()
    assert "scenario_gaps" in codes


@pytest.mark.parametrize("engine", ["score_driven", "state_space"])
def test_the_last_quarterly_value_stands_without_a_scenario_too(engine):
    spec = {"engine": engine, "factors": {}, "defaults": {"terms": ["intercept", "jobs", "gdp"]}}
    panel = simulated.panel("macro", "defaults")
    rows = path(fit(panel, spec), None, "gdp")[0]
    last = panel.table("macro")["gdp"].iloc[-1]
    assert rows.loc[:"2008-02", ["value_lower", "value_upper"]].to_numpy() == pytest.approx(last)
    assert rows.loc["2008-03", "value_se"] > 0
