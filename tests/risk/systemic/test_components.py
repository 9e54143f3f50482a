"""Principal components: of the EDFs, and as parts of a signal."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import creditcycle as cc
from tests.risk.models import covariates_only

FIRMS = {"a": "EU", "b": "US", "c": "US", "d": "US"}


def edf_model(log_odds):  # (years, firms)
    rows = pd.DataFrame(expit(log_odds), range(1980, 2020), list(FIRMS)).stack().dropna()
    rows = rows.rename_axis(["period", "firm"]).reset_index(name="edf")
    panel = cc.read_panel({"edf": rows.assign(region=rows["firm"].map(FIRMS))})
    return cc.fit(panel, {"factors": {}})


def test_the_components_of_edfs_are_the_correlation_matrixs():
    rng = np.random.default_rng(0)
    log_odds = -4 + rng.normal(size=(40, 1)) + 0.5 * rng.normal(size=(40, 4))
    found = cc.edf_components(edf_model(log_odds), where={"region": "US"}, components=2)
    own = log_odds[:, 1:]
    eigenvalues, vectors = np.linalg.eigh(np.corrcoef(own.T))
    np.testing.assert_allclose(found.details["components"]["eigenvalue"], eigenvalues[:0:-1])
    first = (own - own.mean(0)) / own.std(0, ddof=1) @ np.abs(vectors[:, -1])
    ours = found.rows.query("component == 'pc1'")["value"]
    np.testing.assert_allclose(ours, first / eigenvalues[-1] ** 0.5, atol=1e-9)


def test_gaps_are_filled_and_a_constant_firm_is_left_out():
    cycle = np.sin(np.arange(40))
    log_odds = -4 + np.outer(cycle, [1, 0.5, 2, 0])
    log_odds[:12, 0] = log_odds[20:25, 2] = np.nan
    found = cc.edf_components(edf_model(log_odds))
    assert np.corrcoef(found.rows["value"], cycle)[0, 1] > 0.999
    assert [each.code for each in found.warnings] == ["series_dropped"]


def test_a_model_without_edfs_is_refused():
    with pytest.raises(cc.InputError, match="no edf block"):
        cc.edf_components(covariates_only("intercept", "jobs"))


def test_each_component_adds_its_coefficient_times_its_value():
    model = covariates_only("intercept", "pc", "jobs", components=2)
    parts = cc.signal_sources(model, estimate="smoothed").details["components"]
    values = cc.covariates(model).rows.set_index(["covariate", "period"])["value"]
    estimates = model.parameters.set_index("name")["estimate"]
    assert set(parts["component"]) == {"pc1", "pc2"}
    for name, own in parts.groupby("component"):
        expected = estimates[f"defaults[{name}]"] * values[name][own["period"]]
        np.testing.assert_allclose(own["value"], expected, atol=1e-12)
