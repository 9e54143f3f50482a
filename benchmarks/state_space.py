"""State-space fits beside glmmTMB and the NumPy twins, and how their time grows."""

import shutil
import subprocess
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.harness import best_seconds, compare, duration, growth, note, seconds
from benchmarks.state_space_studies import autoregression
from creditcycle import Model, Panel, fit, read_panel
from creditcycle.engines.state_space import expectation_propagation, importance, laplace
from creditcycle.engines.state_space.twin import expectation_propagation as twin_propagation
from creditcycle.engines.state_space.twin import importance as twin_importance
from creditcycle.engines.state_space.twin import laplace as twin_laplace
from tests.cases import case_folder, case_json, case_panel

_TWINS = (
    (laplace, "approximate", twin_laplace),
    (importance, "tilts", twin_importance),
    (importance, "simulate", twin_importance),
    (expectation_propagation, "smooth", twin_propagation),
)


def fit_case(case: str) -> Model:
    return fit(case_panel(case), case_json(case, "spec"))


def against_glmmtmb() -> None:
    """Ours resolves the spec, maximises from 8 starts and samples. Theirs is Laplace's from one."""
    ours = best_seconds(partial(fit_case, "frailty"))
    if not shutil.which("Rscript"):
        note("State-space fit of frailty (no Rscript, so no baseline)", duration(ours))
        return
    script = Path(__file__).with_name("glmmtmb.R")
    printed = subprocess.check_output(["Rscript", script, case_folder("frailty")], text=True)
    theirs, log_likelihood = map(float, printed.split())
    own = fit_case("frailty").fit.laplace_log_likelihood
    if own is None or abs(own - log_likelihood) > 0.01:
        raise RuntimeError(f"glmmTMB fitted another model: {log_likelihood} against {own}")
    compare("State-space fit of frailty", ours, "glmmTMB, Laplace only", theirs, 5, 20)


def against_twins() -> None:
    """The same search, with each kernel replaced by its twin."""
    ours, models = best_seconds(partial(fit_case, "systemic"), 3), []
    with ExitStack() as stack:
        for module, name, twin in _TWINS:
            stack.enter_context(patch.object(module, name, getattr(twin, name)))
        theirs = seconds(lambda: models.append(fit_case("systemic")))
    if abs(models[0].fit.log_likelihood - fit_case("systemic").fit.log_likelihood) > 0.01:
        raise RuntimeError("the twins reached another maximum")
    compare("State-space fit of systemic", ours, "NumPy twins", theirs, 10, 30)


def simulated(periods: int, cells: int, factors: int = 1) -> tuple[Panel, dict[str, Any]]:
    """Monthly defaults in 12 sectors. Each sector follows one of the factors."""
    rng, sector = np.random.default_rng(0), np.arange(cells) % 12
    cycles = np.column_stack([autoregression(rng, 0.9, periods) for _ in range(factors)])
    signals = -5 + 0.1 * sector + 0.5 * cycles[:, sector % factors]
    rows = {
        "period": np.repeat([f"{1900 + t // 12}-{t % 12 + 1:02d}" for t in range(periods)], cells),
        "cell": np.tile([f"c{k}" for k in range(cells)], periods),
        "sector": np.tile([f"s{k}" for k in sector], periods),
        "exposures": 100,
        "defaults": rng.binomial(100, expit(signals)).ravel(),
    }
    terms = ["sector", *(f"frailty{k % factors + 1}:sector=s{k}" for k in range(12))]
    spec = {"engine": "state_space", "factors": {"frailty": factors}, "defaults": {"terms": terms}}
    return read_panel({"defaults": pd.DataFrame(rows)}, {"frequency": "monthly"}), spec


def filter_again(model: Model) -> None:
    Model.from_dict(model.to_dict(), model.panel).factors()


def scaling() -> None:
    def times(*size: int) -> tuple[float, float]:
        work = partial(fit, *simulated(*size))
        return best_seconds(work, 1), best_seconds(partial(filter_again, work()), 2)

    small = times(120, 48)
    for what, size, work in (
        ("ten times the periods", (1200, 48), 10),
        ("ten times the cells", (120, 480), 10),
        ("12 factors", (120, 48, 12), 12),
    ):
        for name, before, after in zip(("fit", "filter"), small, times(*size), strict=True):
            growth(f"state-space {name}, {what}", before, after, work)


def main() -> None:
    against_glmmtmb()
    against_twins()
    for case in ("frailty", "systemic"):
        model = fit(case_panel(case), case_json(case, "spec_fixed"))
        note(f"State-space filter of {case}", duration(best_seconds(partial(filter_again, model))))
    scaling()


if __name__ == "__main__":
    main()
