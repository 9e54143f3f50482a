"""The cases with known answers, at their stated tolerances."""

import numpy as np
import pytest

from creditcycle import fit
from creditcycle.model import fitted_of
from tests.cases import case_json, case_model, case_panel
from tests.service.harness import expect, small_rows


def refit(case, spec, **changes):
    return fit(case_panel(case), case_json(case, spec) | changes)


def column(model, name, rows):
    return model.parameters.set_index("name")[name][list(rows)].to_dict()


@pytest.mark.parametrize("seed", range(5))
def test_sp_defaults(seed):
    model = refit("sp_defaults", "spec", estimation={"seed": seed})
    expected = case_json("sp_defaults", "expected")
    assert model.fit.log_likelihood == pytest.approx(expected["log_likelihood"], abs=0.015)
    estimates, errors = expected["estimates"], expected["std_errors"]
    assert column(model, "estimate", estimates) == pytest.approx(estimates, abs=0.01)
    assert column(model, "std_error", errors) == pytest.approx(errors, rel=0.05)
    for kind in ("filtered", "smoothed"):
        assert list(model.factors(kind).rows["value"]) == pytest.approx(expected[kind], abs=0.03)
    assert model.fit.converged
    assert not model.warnings


def test_sp_defaults_by_laplace_and_without_persistence():
    expected = case_json("sp_defaults", "expected")
    laplace = refit("sp_defaults", "spec", estimation={"method": "laplace"}).fit
    assert laplace.log_likelihood == pytest.approx(expected["laplace_log_likelihood"], abs=1e-3)
    assert laplace.log_likelihood_se is None
    for changes in ({"ar": 0}, {"fixed": {"phi[frailty1]": 0}}):
        found = refit("sp_defaults", "spec", **changes).fit.log_likelihood
        assert found == pytest.approx(expected["log_likelihood_with_phi_zero"], abs=0.015)


def test_sp_defaults_pds():
    fitted = fitted_of(case_model("sp_defaults", "spec"))
    future, cells = fitted.future(5), fitted.cells("defaults").frame
    signals = future.signals("defaults", cells)
    chunks = future.each_chunk(lambda paths: signals.on(paths.drivers), 0, 20_480)
    survival = np.cumprod(1 / (1 + np.exp(np.concatenate(list(chunks), axis=2))), axis=0)
    expected = case_json("sp_defaults", "expected")["pd_1_to_5_years"]
    for rating, pds in zip(cells["rating"], 1 - survival.mean(axis=2).T, strict=True):
        assert pds == pytest.approx(expected[rating], rel=0.05)


@pytest.mark.parametrize("seed", range(5))
def test_us_banks_frailty(seed):
    model = refit("us_banks", "spec_frailty_only", estimation={"seed": seed})
    expected = case_json("us_banks", "expected")["spec_frailty_only"]
    assert model.fit.log_likelihood == pytest.approx(expected["log_likelihood"], abs=0.1)
    estimates = expected["estimates"]
    assert column(model, "estimate", estimates) == pytest.approx(estimates, abs=0.01)


def test_frailty_at_its_true_parameters():
    model, expected = (
        case_model("frailty", "spec_fixed"),
        case_json("frailty", "expected")["spec_fixed"],
    )
    assert model.fit.log_likelihood == pytest.approx(expected["log_likelihood"], abs=0.1)
    smoothed = list(model.factors("smoothed").rows["value"])
    assert smoothed == pytest.approx(expected["smoothed"], abs=0.03)


def test_systemic_at_its_true_parameters():
    model, expected = (
        case_model("systemic", "spec_fixed"),
        case_json("systemic", "expected")["spec_fixed"],
    )
    assert model.fit.log_likelihood == pytest.approx(expected["log_likelihood"], abs=0.1)
    last = model.factors().rows.query("period == @model.last_period").set_index("factor")["value"]
    assert last.to_dict() == pytest.approx(expected["last_factors"], abs=0.01)


def test_migration_with_every_kind_of_credit_data():
    model = case_model("migration", "spec_state_space_fixed")
    expected = case_json("migration", "expected")["spec_state_space_fixed"]
    assert model.fit.log_likelihood == pytest.approx(expected["log_likelihood"], abs=0.1)
    assert model.factors().rows["value"].iloc[-1] == pytest.approx(
        expected["last_factor"], abs=0.03
    )


@pytest.mark.parametrize("case", ["frailty", "systemic"])
def test_a_cold_start_climbs_above_the_true_parameters(case):
    model = case_model(case, "spec")
    assert model.fit.converged
    assert model.fit.log_likelihood > case_json(case, "expected")["spec_fixed"]["log_likelihood"]
    assert model.parameters.query("not fixed")["std_error"].gt(0).all()
    assert model.fit.tail_index > 2


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {
            "factors": {"frailty": 1},
            "macro": {"components": 2},
            "defaults": {"terms": ["intercept", "lag(pc1, 4)", "lag(pc2, 4)", "frailty1"]},
        },
    ],
    ids=["macros, defaults and LGDs", "lagged components"],
)
def test_us_banks_converges(changes):
    model = refit("us_banks", "spec", engine="state_space", **changes)
    assert {"defaults", "lgd"} <= set(model.spec.blocks)
    assert model.fit.converged
    assert model.fit.starts_agreed > 1
    assert model.fit.log_likelihood_se < 0.02


def test_a_fit_an_update_and_factors_over_http(api):
    spec = {"engine": "state_space", "factors": {"frailty": 1}, "ar": 2}
    model = api.fit(api.small_panel(), spec)
    assert model["fit"]["converged"]
    assert model["fit"]["effective_sample_size"] > 1000
    assert list(model["fit"]["cycle_years"]) == ["frailty1"]
    path = f"/v1/models/{model['id']}"
    before = api.read(f"{path}/factors")
    assert before["estimate"] == "filtered"
    body = {"tables": {"defaults": small_rows(2020, 2021)}}
    assert expect(201, api.post(f"{path}/observations", json=body))["last_period"] == "2021"
    assert api.read(f"{path}/factors")["rows"][:-2] == before["rows"]
    assert api.read(f"{path}/factors", estimate="predicted")["rows"][-1]["period"] == "2022"
    assert all(
        row["std_error"] > 0 for row in api.read(f"{path}/factors", estimate="smoothed")["rows"]
    )
