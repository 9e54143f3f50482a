import pytest

from creditcycle import InputError, check_scenario, covariate_forecast, fit, read_panel
from tests import simulated
from tests.cases import case_model
from tests.faults import fault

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


def test_a_quarters_value_stands_for_its_three_months_the_last_one_too(model):
    scenario = [{"period": quarter, "jobs": k, "gdp": k} for k, quarter in enumerate(QUARTERS[:2])]
    rows, codes = path(model, scenario, "jobs")
    assert rows.loc[:"2008-06", "value"].tolist() == pytest.approx([0, 0, 0, 1, 1, 1])
    assert "scenario_spread" in codes and rows.loc["2008-07", "value_se"] > 0
    rows = path(model, scenario, "gdp")[0]
    assert rows.loc["2008-06":"2008-08", "value_upper"].tolist() == pytest.approx([1, 1, 1])


def test_a_scenario_may_begin_with_the_jump_off_or_the_history(model):
    future = [{"period": "2008-01", "jobs": 1.0}]
    history = model.panel.table("macro")[["period", "jobs"]][-20:].to_dict("records")
    for past in ([{"period": "2007-12", "jobs": 9.0}], history):
        rows, codes = path(model, past + future, "jobs")
        assert rows["value"].iloc[0] == pytest.approx(1) and "scenario_jump_off" in codes
    with pytest.raises(InputError, match="must begin in 2008-01"):
        path(model, [row | {"jobs": 9.0} for row in history] + future, "jobs")
    migration = case_model("migration", "spec_fixed")
    read = check_scenario(migration, fault("scenario_with_jump_off.csv")).rows
    assert read["period"].tolist() == ["2010-03", "2010-04"]


def test_years_are_spread_and_months_averaged_for_a_quarterly_panel():
    past = [{"period": f"2007-Q{k}", "job_rate": 1, "level": 100} for k in range(1, 5)]
    recipes = {"job_rate": {}, "growth": {"column": "level", "transform": "diff"}}
    panel = read_panel({"macro": past}, {"macro": {"series": recipes}})
    yearly = panel.read_scenario([{"year": 2008 + k, "Job Rate": k, "LEVEL": 92} for k in range(2)])
    assert yearly["job_rate"].tolist() == [0] * 4 + [1] * 4
    assert yearly["growth"].tolist() == [-2] * 4 + [0] * 4
    monthly = panel.read_scenario([{"period": f"2008-0{k}", "job_rate": k} for k in range(1, 7)])
    assert monthly["job_rate"].tolist() == [2, 5]
    assert [notice.code for notice in monthly.attrs["warnings"]] == ["scenario_averaged"]


def test_gaps_in_a_monthly_series_are_simulated_throughout_and_reported(model):
    scenario = [{"period": f"{2008 + k // 4}-{k % 4 * 3 + 3:02}", "jobs": 4.0} for k in range(12)]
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
