"""Whether the parameters' draws can be trusted, on simulated annual panels.

python -m benchmarks.calibration [tail|mcmc|errors]

`tail`: how often next year's loss exceeds its 99% quantile. `mcmc`: the draws against long runs of
random-walk Metropolis. `errors`: the reported standard errors against the spread over seeds.
"""

import sys
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, log_expit, softmax

import creditcycle as cc
from benchmarks.harness import threads
from creditcycle.engines.state_space.hierarchical.laplace import HierarchicalLikelihood
from creditcycle.engines.state_space.hierarchical.layout import lay_out
from creditcycle.estimation.non_centring import NonCentring
from creditcycle.estimation.priors import WeakPrior, marginals
from creditcycle.estimation.starts import Guess
from creditcycle.estimation.transforms import Transform
from creditcycle.model import Fitted, fitted_of
from creditcycle.records import Floats

YEARS, SHORT_YEARS, FIRMS = 25, 15, 1_000
PANELS, PRESET_PANELS, SEEDS = 100, 50, 20
INTERCEPTS = {"BBB": -6.0, "BB": -4.5, "B": -3.0}
DEVIATION_PERSISTENCE = 0.9
LOANS = [{"rating": rating, "ead": 1, "lgd": 1, "count": FIRMS} for rating in INTERCEPTS]
SHARES = (0.05, 0.5, 0.95)

PRESET = {"preset": "auto"}
EXPLICIT = {
    "engine": "state_space",
    "factors": {"frailty": ["cycle"]},
    "defaults": {"terms": ["rating", "cycle"], "deviations": {"by": ["rating"], "ar": 1}},
    "estimation": {"priors": "weak"},
}
ONE_SERIES = {**EXPLICIT, "defaults": {"terms": ["intercept", "cycle"], "deviations": {"ar": 0}}}


class Truth(NamedTuple):
    """A state is the factor and each rating's lasting deviation, (..., 1 + ratings)."""

    persistence: float = 0.7
    loading: float = 0.5
    deviation: float = 0.2
    noise: float = 0.15

    @classmethod
    def drawn(cls, rng: np.random.Generator) -> "Truth":
        return cls(*rng.uniform([0.5, 0.3, 0.1, 0.05], [0.9, 0.7, 0.3, 0.25]).tolist())

    def year(
        self, state: Floats, rng: np.random.Generator, scale: Floats | float = 1.0
    ) -> tuple[Floats, np.ndarray]:
        """The next state, and its defaults (..., ratings), with shocks of `scale` (..., 1)."""
        phi = np.array([self.persistence, *[DEVIATION_PERSISTENCE] * len(INTERCEPTS)])
        state = phi * state + scale * np.sqrt(1 - phi**2) * rng.standard_normal(state.shape)
        odds = self.loading * state[..., :1] + self.deviation * state[..., 1:]
        odds += list(INTERCEPTS.values()) + scale * self.noise * rng.standard_normal(odds.shape)
        return state, rng.binomial(FIRMS, expit(odds))

    def history(self, years: int, rng: np.random.Generator) -> tuple[pd.DataFrame, Floats]:
        """The rows of a defaults table, and the last state."""
        state, rows = rng.standard_normal(1 + len(INTERCEPTS)), []
        for year in range(2000, 2000 + years):
            state, defaults = self.year(state, rng)
            rows += [(year, r, FIRMS, d) for r, d in zip(INTERCEPTS, defaults, strict=True)]
        return pd.DataFrame(rows, columns=["period", "rating", "exposures", "defaults"]), state

    def spec(self) -> dict[str, Any]:
        fixed = {
            "phi[cycle]": self.persistence,
            "defaults[cycle]": self.loading,
            "defaults.deviation": self.deviation,
            "defaults.noise": self.noise,
            "defaults.phi": DEVIATION_PERSISTENCE,
            **{f"defaults[rating={rating}]": odds for rating, odds in INTERCEPTS.items()},
        }
        return {**EXPLICIT, "fixed": fixed}


def exceedances(seed: int) -> dict[tuple[str, str], float]:
    """One panel's chances of a loss above each model's quantile, given the true last state."""
    rng = np.random.default_rng(seed)
    truth = Truth.drawn(rng)
    rows, state = truth.history(YEARS, rng)
    losses = truth.year(np.tile(state, (40_000, 1)), rng)[1].sum(axis=1)
    panel, chances = cc.read_panel({"defaults": rows}), {}
    specs = {"True parameters": truth.spec(), "Explicit spec": EXPLICIT}
    for name, spec in (specs | ({"Preset": PRESET} if seed < PRESET_PANELS else {})).items():
        model = cc.fit(panel, spec)
        for kind in ("estimated",) if "fixed" in spec else ("uncertain", "estimated"):
            options = {"levels": [0.99], "paths": 5_000, "seed": seed, "parameters": kind}
            quantile = cc.simulate_losses(model, LOANS, **options).rows["value_at_risk"].item()
            chances[name, kind] = float(np.mean(losses > quantile))
            if volatility := model.spec.volatility:
                scale = volatility ** rng.uniform(-1, 1, (len(losses), 1))
                uneven = truth.year(np.tile(state, (len(losses), 1)), rng, scale)[1].sum(axis=1)
                chances[f"{name}, if shocks vary as it says", kind] = np.mean(uneven > quantile)
    return chances


def tail() -> None:
    chances = pd.DataFrame([exceedances(seed) for seed in range(PANELS)])
    print("| Model | Parameters | Panels | Over the 99% quantile | Standard error | Worst panel |")
    print("|---|---|---|---|---|---|")
    for (name, kind), own in chances.items():
        figures = f"{own.mean():.2%} | {own.sem():.2%} | {own.max():.1%}"
        print(f"| {name} | {kind} | {own.count()} | {figures} |", flush=True)


def metropolis(log_density: Callable[[Floats], Floats], start: Floats, steps: int) -> Floats:
    """Of 32 chains, (draws, n). The first quarter tunes the proposal, and is dropped."""
    rng, size, warm_up = np.random.default_rng(0), len(start), steps // 4
    points, root = start + 0.05 * rng.standard_normal((32, size)), 0.2 * np.eye(size)
    heights, visited = log_density(points), []
    for step in range(steps):
        if 0 < step <= warm_up and step % 50 == 0:
            root = np.linalg.cholesky(np.cov(np.vstack(visited[step // 2 :]).T))
        lengths = rng.uniform(0.8, 3.0, (len(points), 1)) / np.sqrt(size)
        trials = points + lengths * rng.standard_normal(points.shape) @ root.T
        reached = log_density(trials)
        moves = np.log(rng.random(len(points))) < reached - heights
        points = np.where(moves[:, None], trials, points)
        heights = np.where(moves, reached, heights)
        visited.append(points)
    return np.vstack(visited[warm_up:])


def exact_draws(defaults: np.ndarray, steps: int) -> dict[str, Floats]:
    """Of `ONE_SERIES`, with nothing from the library: the factor is filtered on a grid, the noise
    is integrated by quadrature, and the priors are those of docs/methods/estimation.md."""
    grid, (nodes, weights) = np.linspace(-5, 5, 61), np.polynomial.hermite_e.hermegauss(9)
    pooled = np.log((defaults.sum() + 0.5) / ((FIRMS - defaults).sum() + 0.5))
    centre = np.array([pooled, np.arctanh(np.exp(-1 / 3.5)), np.log(0.5), np.log(0.1)])

    def values(points: Floats) -> list[Floats]:
        return [points[:, 0], np.tanh(points[:, 1]), *np.exp(points[:, 2:].T)]

    def log_density(points: Floats) -> Floats:
        intercept, phi, loading, noise = (each[:, None, None] for each in values(points))
        moves = softmax(-0.5 * (grid - phi * grid[:, None]) ** 2 / (1 - phi**2), axis=2)
        odds = intercept + loading * grid[:, None] + noise * nodes
        none, chances = FIRMS * log_expit(-odds), softmax(-0.5 * grid**2)
        height = -0.5 * np.sum(((points - centre) / [3, 0.5, 0.6, 0.8]) ** 2, axis=1)
        for count in defaults:
            joint = chances * (np.exp(count * odds + none) @ weights) + 1e-300
            height += np.log(joint.sum(axis=1))
            chances = (joint[:, None] @ moves)[:, 0] / joint.sum(axis=1, keepdims=True)
        return height

    names = ("defaults[intercept]", "phi[cycle]", "defaults[cycle]", "defaults.noise")
    return dict(zip(names, values(metropolis(log_density, centre, steps)), strict=True))


def laplace_draws(fitted: Fitted, steps: int) -> dict[str, Floats]:
    """From the library's own likelihood and priors, with no gradient and no non-centring."""
    sample, guess = fitted.sample, Guess.of(fitted.sample)
    units = guess.units(np.ones(len(fitted.design.factors)))
    transform = Transform(fitted.design, units)
    prior = WeakPrior(sample, transform, marginals(sample, guess.values, units))
    likelihood = HierarchicalLikelihood(lay_out(sample), rough=True)
    jacobian = NonCentring(transform).slopes

    def log_density(points: Floats) -> Floats:
        values = transform.values(points)
        height = likelihood(values, True).parts[:, 0] + prior(points, values)[0] - points @ jacobian
        inside = ((transform.lower <= points) & (points <= transform.upper)).all(axis=1)
        return np.where(inside, height, -np.inf)

    points = metropolis(log_density, transform.points(fitted.values[None])[0], steps)
    return dict(zip(fitted.design.index, transform.values(points).T, strict=True))


def refits(rows: pd.DataFrame, spec: dict[str, Any]) -> list[cc.Model]:
    """Models that differ only in `estimation.seed`."""
    panel, settings = cc.read_panel({"defaults": rows}), spec.get("estimation", {})
    return [cc.fit(panel, {**spec, "estimation": {**settings, "seed": k}}) for k in range(SEEDS)]


def short_history() -> pd.DataFrame:
    return Truth().history(SHORT_YEARS, np.random.default_rng(0))[0]


@cache
def short_presets() -> list[cc.Model]:
    return refits(short_history(), PRESET)


def compare(what: str, models: list[cc.Model], reference: dict[str, Floats]) -> None:
    """The quantiles of each seed's draws are averaged, so that a short run's bias stays in."""
    fits = [fitted_of(model) for model in models]
    for name, long in reference.items():
        draws = [own.posterior.draws[:, own.design.index[name]] for own in fits]
        ours = np.quantile(draws, SHARES, axis=1).mean(axis=1)
        cells = [", ".join(f"{x:.3f}" for x in own) for own in (np.quantile(long, SHARES), ours)]
        below = ", ".join(f"{np.mean(long < x):.1%}" for x in ours)
        print(f"| {what} | {name} | {' | '.join(cells)} | {below} |", flush=True)


def mcmc() -> None:
    print("| Long run | Parameter | Its 5, 50 and 95% | The draws' | Its share below those |")
    print("|---|---|---|---|---|")
    # The safest rating has so few defaults that Laplace's approximation is at its worst.
    safest = short_history().query("rating == 'BBB'").drop(columns="rating")
    exact = exact_draws(safest["defaults"].to_numpy(), 1_600)
    compare("One series, exact likelihood", refits(safest, ONE_SERIES), exact)
    models = short_presets()
    compare("Preset, Laplace's likelihood", models, laplace_draws(fitted_of(models[0]), 4_000))


def errors() -> None:
    """Both seeds change from one run to the next. The paths are as many as by default."""
    answers = []
    for seed, model in enumerate(short_presets()):
        tables = {
            "Forecast": cc.forecast(model, horizons=[5], seed=seed),
            "Scores": cc.scores(model, exposures=[{"rating": "B", "ead": 1}], horizon=5, seed=seed),
            "Losses": cc.simulate_losses(model, LOANS, levels=[0.99], seed=seed),
        }
        answers.append(pd.concat({what: own.rows.iloc[-1] for what, own in tables.items()}))
    table = pd.DataFrame(answers)
    print("| Answer | Figure | Mean | Spread over seeds | Reported error | Reported over spread |")
    print("|---|---|---|---|---|---|")
    for (what, name), own in table.items():
        if (what, f"{name}_se") in table and own.notna().all():
            spread, reported = own.std(), np.sqrt(np.mean(table[what, f"{name}_se"] ** 2))
            figures = f"{own.mean():.4g} | {spread:.2g} | {reported:.2g} | {reported / spread:.2f}"
            print(f"| {what} | {name} | {figures} |", flush=True)


def main() -> None:
    checks = {"tail": tail, "mcmc": mcmc, "errors": errors}
    with threads(1):
        for name in sys.argv[1:] or checks:
            checks[name]()


if __name__ == "__main__":
    main()
