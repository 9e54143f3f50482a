"""Small models for the state-space tests, and exact answers for those with one factor."""

from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit
from scipy.stats import norm

from creditcycle import families, fit, read_panel
from tests.simulated import panel, plausible_model, plausible_values, sample_of

ONE_FACTOR = {"engine": "state_space", "factors": {"frailty": 1}}
SPECS = {
    "every block": {
        "factors": {"macro": 1, "frailty": 1, "lgd": 1},
        "ar": {"macro1": 2, "frailty1": 1, "lgd1": 0},
        "defaults": {"terms": ["sector", "age", "macro", "frailty1:sector", "frailty1:age"]},
        "lgd": {"terms": ["rank", "frailty1", "lgd1:rank"]},
    },
    "independent": {"factors": {"frailty": 2}, "ar": 0, "blocks": ["transitions"]},
    "one factor": {"factors": {"frailty": 1}, "blocks": ["transitions", "defaults", "lgd", "edf"]},
    "losses alone": {"factors": {"lgd": 1}, "blocks": ["lgd"]},
}


@cache
def example(name, periods=30):
    """A sample of one of `SPECS`, and parameters at which nothing is zero or special."""
    sample = sample_of(panel(periods=periods), {"engine": "state_space", **SPECS[name]})
    return sample, plausible_values(sample)


def imported(data, spec):
    """A model whose parameters are all fixed, at plausible values."""
    spec = {"engine": "state_space", "estimation": {"method": "laplace"}, **spec}
    return plausible_model(data, spec, **spec.get("fixed", {}))


def default_rows(periods, exposures, intercept, loading, phi, seed=0):
    """One cell's simulated defaults, a month a row."""
    rng = np.random.default_rng(seed)
    factor = rng.standard_normal(periods)
    for t in range(1, periods):
        factor[t] = phi * factor[t - 1] + np.sqrt(1 - phi**2) * factor[t]
    defaults = rng.binomial(exposures, expit(intercept + loading * factor))
    labels = [f"{1900 + t // 12}-{t % 12 + 1:02d}" for t in range(periods)]
    return pd.DataFrame({"period": labels, "exposures": exposures, "defaults": defaults})


def default_panel(rows):
    return read_panel({"defaults": rows}, {"frequency": "monthly"})


def at_truth(rows, intercept, loading, phi, **estimation):
    fixed = {"defaults[intercept]": intercept, "defaults[frailty1]": loading, "phi[frailty1]": phi}
    return fit(default_panel(rows), ONE_FACTOR | {"fixed": fixed, "estimation": estimation})


class Exact(NamedTuple):
    log_likelihood: float
    grid: np.ndarray
    masses: dict  # predicted, filtered and smoothed: (periods, grid)

    def moments(self, kind):
        means = self.masses[kind] @ self.grid
        return means, np.sqrt(self.masses[kind] @ self.grid**2 - means**2)


def quadrature(sample, values, nodes=281):
    """The forward and backward recursions of one AR(1) factor on a grid."""
    grid, periods = np.linspace(-7, 7, nodes), len(sample.periods)
    phi = values[sample.design.having("persistence")].sum()
    step = norm.pdf(grid, phi * grid[:, None], np.sqrt(1 - phi**2)) * (grid[1] - grid[0])
    heights = np.zeros((periods, nodes))
    for block in sample.blocks:
        signals = (block.offsets @ values)[:, None] + block.loadings_at(values) * grid
        shapes = values[block.shapes[block.group]][:, None]
        terms = families.BY_NAME[block.density].terms(signals, shapes, block.data[:, None])
        np.add.at(heights, np.repeat(range(periods), np.diff(block.start)), terms.log_density)
    predicted, filtered, total = [norm.pdf(grid) * (grid[1] - grid[0])], [], 0.0
    for height in heights:
        joint = predicted[-1] * np.exp(height - height.max())
        total += height.max() + np.log(joint.sum())
        filtered.append(joint / joint.sum())
        predicted.append(filtered[-1] @ step)
    smoothed = [filtered[-1]]
    for t in range(periods - 2, -1, -1):
        smoothed.append(filtered[t] * (step @ (smoothed[-1] / (predicted[t + 1] + 1e-300))))
    masses = {"predicted": predicted, "filtered": filtered, "smoothed": smoothed[::-1]}
    return Exact(total, grid, {kind: np.array(each) for kind, each in masses.items()})


def stationary_covariance(fitted, periods):
    """Of every factor in that many periods, from the Yule-Walker equations."""
    design, m = fitted.design, len(fitted.design.factors)
    distance = np.abs(np.subtract.outer(range(periods), range(periods)))
    covariance = np.zeros((periods, m, periods, m))
    for k, name in enumerate(design.factor_names):
        first, second, *_ = *fitted.values[design.having("persistence", name)], 0.0, 0.0
        correlations = [1.0, first / (1 - second)]
        while len(correlations) < periods:
            correlations.append(first * correlations[-1] + second * correlations[-2])
        covariance[:, k, :, k] = np.array(correlations)[distance]
    return covariance.reshape(periods * m, -1)


def gaussian_rows(fitted, periods):
    """Every row of a sample of Gaussian blocks, as  data = matrix @ factors + noise."""
    matrices, data, variances = [], [], []
    for block in fitted.sample.blocks:
        period = np.repeat(range(len(block.start) - 1), np.diff(block.start))
        loadings = np.eye(periods)[period][:, :, None] * block.loadings_at(fitted.values)[:, None]
        matrices.append(loadings.reshape(len(period), -1))
        data.append(block.data[:, 0] - block.offsets @ fitted.values)
        variances.append(fitted.values[block.shapes[block.group, 0]])
    return np.vstack(matrices), np.concatenate(data), np.concatenate(variances)


def conditional(mean, covariance, matrix, data, variances):
    shared = covariance @ matrix.T
    gain = shared @ np.linalg.inv(matrix @ shared + np.diag(variances))
    return mean + gain @ (data - matrix @ mean), covariance - gain @ shared.T
