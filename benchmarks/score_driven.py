"""The score-driven filter and fit against compiled JAX, and how their time grows."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pandas as pd
from scipy.optimize import minimize

from benchmarks.harness import best_seconds, compare, duration, growth, note, seconds, threads
from creditcycle import Panel, fit, kernel, read_panel
from creditcycle.design.sample import Sample
from creditcycle.engines.score_driven import filter
from creditcycle.estimation.starts import Guess
from creditcycle.estimation.transforms import Transform
from creditcycle.families import ordered_logit
from creditcycle.model import fitted_of
from creditcycle.records import Floats
from creditcycle.simulation.forecast_inputs import Start
from tests import simulated
from tests.cases import case_json, case_panel
from tests.service.harness import temporary_service


def main() -> None:
    spec = case_json("migration", "spec")
    with one_core():
        jax_start = against_jax(simulated.sample_of(case_panel("migration"), spec))
    compare(
        "Its whole fit over HTTP, 16 starts", fit_over_http(spec), "one JAX start", jax_start, 1, 3
    )
    with threads(1):
        growing()


@contextmanager
def one_core() -> Iterator[None]:
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def against_jax(sample: Sample) -> float:
    """Prints the value-and-gradient rows, and returns the seconds of one JAX start."""
    from benchmarks.jax_filter import value_and_gradient  # its threads start at import

    dynamics, baseline = filter.Dynamics.of(sample.design), value_and_gradient(sample)
    truth = case_json("migration", "spec_fixed")["fixed"]
    values = np.array([truth.get(p.name, p.fixed) for p in sample.design.parameters])
    ours = filter.differentiate(sample, dynamics, values[None])
    np.testing.assert_allclose(ours.gradients[0], baseline(values)[1], atol=1e-6)

    jax = best_seconds(lambda: baseline(values)[1].block_until_ready(), 100)
    for count, how in (
        (1, "one point"),
        (kernel.native().lanes, "a point, with a start in each lane"),
    ):
        points = values * np.linspace(1, 0.98, count)[:, None]
        each = (
            best_seconds(lambda at=points: filter.differentiate(sample, dynamics, at), 300) / count
        )
        compare(f"Score-driven value and gradient, {how}", each, "JAX", jax, 10, 25)

    # The baseline gets our coordinates and a good start, and SciPy's BFGS.
    guess = Guess.of(sample)
    deviations = guess.deviations()
    coordinates = Transform(sample.design, guess.units(deviations), ridged=True)
    start = guess.with_loadings(
        [aim / deviations for aim in guess.loadings(np.random.default_rng(0), 0)]
    )
    start[dynamics.persistence[0]], start[dynamics.reaction[0]] = 0.9, 0.3 * deviations

    def downhill(point: Floats) -> tuple[float, Floats]:
        value, slopes = baseline(coordinates.values(point[None])[0])
        return -float(value), -coordinates.gradient(point[None], np.array(slopes)[None])[0]

    def one_start() -> None:
        with np.errstate(all="ignore"):
            found = minimize(
                downhill, coordinates.points(start[None])[0], jac=True, options={"gtol": 1e-2}
            )
        note("one JAX start", f"{found.nfev} evaluations, to a log-likelihood of {-found.fun:.2f}")

    return seconds(one_start)


def fit_over_http(spec: dict[str, object]) -> float:
    with temporary_service() as (_, api):
        panel = api.upload_case("migration")
        return best_seconds(lambda: api.fit(panel, spec))


def simulated_panel(
    periods: int = 300, groups: int = 1, ratings: int = 4, series: int = 6
) -> Panel:
    """Monthly macros, transitions by group and LGDs, on autoregressive factors."""
    rng, scale = np.random.default_rng(0), [f"R{k}" for k in range(ratings)]
    factors = np.zeros((periods, series))
    for t in range(1, periods):
        factors[t] = 0.95 * factors[t - 1] + 0.3 * rng.standard_normal(series)
    labels = np.array([f"{1850 + t // 12}-{t % 12 + 1:02d}" for t in range(periods)])
    shared = series * 2 // 3
    macro = factors[:, :shared] @ rng.normal(size=(shared, series)) + 0.4 * rng.normal(
        size=factors.shape
    )
    distance = np.arange(ratings) + 0.5 - np.arange(ratings)[:, None]
    cutoffs = np.sign(distance) * (3.5 + 2 * np.sqrt(np.abs(distance)) - 1.4)
    signal = factors @ (0.1 + 0.15 * rng.normal(size=(series, ratings)))
    counts = ordered_logit.OrderedLogit().draw(
        rng, np.repeat(signal[:, None], groups, 1), cutoffs, np.array(500.0)
    )
    t, group, start, end = counts.nonzero()
    moves = {
        "period": labels[t],
        "region": np.char.add("G", group.astype(str)),
        "count": counts[counts > 0],
    }
    tables = {
        "macro": pd.DataFrame(macro).add_prefix("x").assign(period=labels),
        "transitions": pd.DataFrame(
            moves | {"from": np.array(scale)[start], "to": np.array([*scale, "D"])[end]}
        ),
        "lgd": pd.DataFrame(
            {"period": np.repeat(labels, 5), "lgd": rng.beta(1.4, 1.2, 5 * periods)}
        ),
    }
    return read_panel(tables, {"frequency": "monthly", "ratings": scale})


def growing() -> None:
    def timed(panel: Panel, macro: int = 4, frailty: int = 2) -> tuple[float, float]:
        """Seconds for the gradient at 8 points, and for 2,048 paths of 36 months."""
        spec = {"factors": {"macro": macro, "frailty": frailty}}
        fitted = fitted_of(simulated.plausible_model(panel, spec))
        dynamics = filter.Dynamics.of(fitted.design)
        # From factors of 0, so that defaults, which each cost a draw, grow only with the cells.
        future = fitted.future(36, start=Start(factors={}))
        points = np.tile(fitted.values, (8, 1))
        return (
            best_seconds(lambda: filter.differentiate(fitted.sample, dynamics, points)),
            best_seconds(lambda: [future.paths(0, chunk, 2048) for chunk in (0, 1)], 2),
        )

    base, wide = timed(simulated_panel()), timed(simulated_panel(groups=10))
    growth("score-driven gradient, periods", base[0], timed(simulated_panel(periods=3000))[0])
    growth("score-driven gradient, transition cells", base[0], wide[0])
    growth("score-driven paths, transition cells", base[1], wide[1])
    notches = simulated_panel(ratings=22, series=12)
    large = timed(notches, macro=8, frailty=4)
    # The cut-offs grow from 16 to 484, and the cube of the factors 8 times.
    growth("score-driven gradient, 22 notches and 12 factors", base[0], large[0], 484 / 16)
    growth("score-driven paths, 22 notches and 12 factors", base[1], large[1], 484 / 16)
    with threads(os.cpu_count() or 1):
        models = []
        taken = seconds(
            lambda: models.append(fit(notches, {"factors": {"macro": 8, "frailty": 4}}))
        )
    summary = models[0].fit
    note(
        "fit with 22 notches and 12 factors",
        f"{duration(taken)}, {summary.free_parameters} parameters, converged: {summary.converged}",
    )


if __name__ == "__main__":
    main()
