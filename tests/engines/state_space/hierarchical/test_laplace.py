"""The kernel against its dense twin, finite differences, a closed form and quadrature."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from scipy.stats import binom, multivariate_normal

from creditcycle import fit, read_panel
from creditcycle.engines.state_space.hierarchical import laplace, twin
from creditcycle.engines.state_space.hierarchical.layout import lay_out
from creditcycle.model import fitted_of
from tests.engines.state_space.hierarchical.models import SPECS, example, fixed_model

both_orders = pytest.mark.parametrize("by_period", [True, False])


def prepared(name, by_period):
    sample, values = example(name)
    layout = replace(lay_out(sample), by_period=by_period)
    return layout, values, laplace.static_signals(layout, values)


@both_orders
@pytest.mark.parametrize("name", SPECS)
def test_the_likelihood_and_its_gradient(instruction_set, name, by_period):
    layout, values, starts = prepared(name, by_period)
    found = laplace.approximate(layout, values[None], starts)
    dense = twin.approximate(layout, values)
    assert found.log_likelihoods[0] == pytest.approx(dense.log_likelihood, abs=1e-7)
    for_weights = laplace.HierarchicalLikelihood(layout, True).for_weights(values[None], True)
    assert for_weights.parts[0, 0] == pytest.approx(dense.log_likelihood, abs=0.02)
    variances = np.einsum("jtjt->jt", dense.covariance)
    _, ours, mode = laplace.smooth(layout, values, starts)
    assert ours == pytest.approx(variances, rel=1e-6)
    assert mode == pytest.approx(dense.mode, abs=1e-6)

    steps = 1e-5 * np.eye(len(values))
    up, down = (laplace.approximate(layout, values + h, starts)[0] for h in (steps, -steps))
    assert found.gradients[0] == pytest.approx((up - down) / 2e-5, rel=1e-4, abs=1e-4)


@both_orders
def test_filtered_states_and_their_draws(instruction_set, by_period):
    """With Gaussian data the mode is the mean."""
    layout, values, starts = prepared("Gaussian", by_period)
    until = np.array([5, 11, 20])
    found = laplace.states(layout, np.tile(values, (3, 1)), until, starts, 4_000)
    for k, t in enumerate(until):
        dense = twin.approximate(layout, values, t)
        assert found.means[k] == pytest.approx(dense.mode[:, [t, t - 1]], abs=1e-7)
        covariance = dense.covariance[:, [t, t - 1]][..., [t, t - 1]]
        assert found.covariances[k] == pytest.approx(np.einsum("jajb->ajb", covariance), abs=1e-7)
        covariance, errors = covariance.reshape(8, 8), found.errors[k].reshape(-1, 8)
        scale = np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))
        assert np.abs((errors.T @ errors / len(errors) - covariance) / scale).max() < 0.08


def test_a_gaussian_likelihood_is_the_multivariate_normals():
    """Written out from the equations in the manual."""
    model = fixed_model("Gaussian")
    own = model.parameters.set_index("name")["estimate"]
    first, second, periods = own["phi[frailty1]"], own["phi2[frailty1]"], 18
    correlations = [1, first / (1 - second)]
    innovation = np.sqrt(1 - first * correlations[1] - second * (first * correlations[1] + second))
    macro = model.panel.table("macro")[["jobs", "output"]]
    jobs, output = ((macro - macro.mean()) / macro.std()).to_numpy().T
    driven = [0.0, 0.0]
    for t in range(periods):
        correlations.append(first * correlations[-1] + second * correlations[-2])
        push = innovation * own["frailty1.drives[jobs]"] * jobs[t]
        driven.append(first * driven[-1] + second * driven[-2] + push)
    factor = np.array(driven[2:]) + innovation * own["frailty1.shifts[output]"] * output

    block = fitted_of(model).sample.block("edf")
    t, firm = block.rows["period"].to_numpy() - block.rows["period"].min(), block.rows["firm"]
    loading = own[[f"edf[frailty1:firm={f}]" for f in firm]].to_numpy()
    apart, same = np.abs(t[:, None] - t), firm.to_numpy()[:, None] == firm.to_numpy()
    covariance = np.outer(loading, loading) * np.array(correlations)[apart]
    covariance += same * own["edf.deviation"] ** 2 * own["edf.phi"] ** apart
    covariance += np.diag(own[[f"edf.variance[{f}]" for f in firm]])
    mean = own[[f"edf[firm={f}]" for f in firm]].to_numpy() + loading * factor[t]
    exact = multivariate_normal(mean, covariance).logpdf(block.data[:, 0])
    assert model.fit.log_likelihood == pytest.approx(exact, abs=1e-8)


def test_few_defaults_against_quadrature():
    """An independent factor makes each year an integral of its own. The mode alone would miss the
    mean by 0.05 to 0.1."""
    defaults = np.array([0, 1, 0, 4, 2, 0, 9])
    rows = pd.DataFrame({"period": range(2001, 2008), "exposures": 300, "defaults": defaults})
    fixed = {"defaults[intercept]": -5.5, "defaults[frailty1]": 0.8, "defaults.noise": 0.3}
    spec = {"engine": "state_space", "factors": {"frailty": 1}, "ar": 0, "fixed": fixed}
    model = fit(read_panel({"defaults": rows}), {**spec, "defaults": {"deviations": {"ar": 0}}})

    nodes, weights = np.polynomial.hermite_e.hermegauss(80)
    spread = np.hypot(0.8, 0.3)
    joint = (
        binom.pmf(defaults[:, None], 300, expit(-5.5 + spread * nodes)) * weights / weights.sum()
    )
    means = 0.8 / spread * (joint @ nodes) / joint.sum(axis=1)
    assert model.fit.log_likelihood == pytest.approx(np.log(joint.sum(axis=1)).sum(), abs=0.03)
    assert model.factors().rows["value"].to_numpy() == pytest.approx(means, abs=0.01)
