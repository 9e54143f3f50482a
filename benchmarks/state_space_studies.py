"""The simulation studies of the cohort paper (section 3) and the frailty paper (section 4.4).

    python -m benchmarks.state_space_studies [replications]

Neither paper gives its intercepts or exposures. Ours are near those of tests/cases/frailty.
"""

import sys
from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import expit

from creditcycle import Model, fit, read_panel
from creditcycle.model import fitted_of
from creditcycle.records import Floats
from tests.cases import case_json, case_panel

_SPEC = {"engine": "state_space", "factors": {"frailty": 1}}
_COHORT_INTERCEPT, _COHORT_FIRMS = -4.8, 560  # about the case's B rating, over all its cells
_COHORT_DESIGNS = (("integrated", 1), ("integrated", 4), ("plain", 4))
_MACRO_SERIES, _QUARTERS = 120, 100
_LOADING = 0.53  # Table 2's on the frailty, and on the first component in its base rating
_EFFECTS = ("industry", "age", "rating")


def autoregression(rng: np.random.Generator, phi: float, periods: int) -> Floats:
    """Stationary, of unit variance."""
    noise = rng.standard_normal(periods)
    noise[1:] *= np.sqrt(1 - phi**2)
    return np.asarray(lfilter([1.0], [1.0, -phi], noise))


def judge(model: Model, truth: Mapping[str, tuple[str, float]]) -> dict[str, Any]:
    """Each estimate, and whether its 95% interval holds the truth. No interval counts as a miss."""
    table = model.parameters.set_index("name")
    row: dict[str, Any] = {"converged": model.fit.converged, "tail index": model.fit.tail_index}
    for label, (name, value) in truth.items():
        estimate, error = table.loc[name, ["estimate", "std_error"]]
        row |= {label: estimate, f"{label} true": value}
        row[f"{label} covered"] = abs(estimate - value) <= 1.96 * error
    return row


def cohort_replication(
    rng: np.random.Generator, periods: int, cohorts: int, coefficients: str
) -> dict[str, Any]:
    """Each cohort has its own loading, and the first is reported, as in the paper's figure 2."""
    signal = np.repeat(_COHORT_INTERCEPT + 0.6 * autoregression(rng, 0.8, periods), cohorts)
    rows = {
        "period": np.repeat(1900 + np.arange(periods), cohorts),
        "cohort": np.tile([f"c{k}" for k in range(cohorts)], periods),
        "exposures": _COHORT_FIRMS,
        "defaults": rng.binomial(_COHORT_FIRMS, expit(signal)),
    }
    panel = read_panel({"defaults": pd.DataFrame(rows)}, {"frequency": "annual"})
    terms = {"terms": ["intercept", "frailty1:cohort"]}
    model = fit(panel, _SPEC | {"defaults": terms, "estimation": {"coefficients": coefficients}})
    return judge(model, {"φ": ("phi[frailty1]", 0.8), "β": ("defaults[frailty1:cohort=c0]", 0.6)})


def frailty_replication(rng: np.random.Generator) -> dict[str, Any]:
    """The cells, exposures and additive effects are those of the case's first 100 quarters."""
    rows, fixed = (
        case_panel("frailty").table("defaults"),
        case_json("frailty", "spec_fixed")["fixed"],
    )
    quarter, labels = pd.factorize(rows["period"])
    rows, quarter = rows[quarter < _QUARTERS].copy(), quarter[quarter < _QUARTERS]
    phi = rng.uniform(0.6, 0.8)
    frailty, common = (
        autoregression(rng, each, _QUARTERS) for each in (phi, rng.uniform(0.6, 0.8))
    )
    series = {
        f"x{k}": rng.uniform(0, 2) * common + autoregression(rng, rng.uniform(0.2, 0.4), _QUARTERS)
        for k in range(_MACRO_SERIES)
    }
    effects = sum((f"defaults[{c}=" + rows[c] + "]").map(fixed).fillna(0.0) for c in _EFFECTS)
    intercept = fixed["defaults[intercept]"]
    signal = intercept + effects + _LOADING * (frailty + common)[quarter]
    rows["defaults"] = rng.binomial(rows["exposures"].to_numpy(int), expit(signal))
    macro = pd.DataFrame({"period": labels[:_QUARTERS], **series})
    panel = read_panel({"defaults": rows, "macro": macro}, case_json("frailty", "options"))
    terms = [t for t in case_json("frailty", "spec")["defaults"]["terms"] if not t.startswith("x")]
    spec = {"macro": {"components": 1}, "defaults": {"terms": [*terms, "pc1"]}}
    model = fit(panel, _SPEC | spec | {"estimation": {"coefficients": "integrated"}})

    fitted = fitted_of(model)
    (variable,) = fitted.design.recipe.forecast_variables
    component = fitted.sample.setting.covariates.at(variable, np.array(fitted.sample.periods))
    slope = np.polyfit(component, common, 1)[0]  # a component has its own sign and scale
    truth = {
        "φ": ("phi[frailty1]", phi),
        "β": ("defaults[frailty1]", _LOADING),
        "λ₀": ("defaults[intercept]", intercept),
        "γ": ("defaults[pc1]", _LOADING * slope),
    }
    row, smoothed = judge(model, truth), model.factors("smoothed").rows["value"]
    return row | {
        "γ": row["γ"] / slope,
        "γ true": _LOADING,
        "R² of the component": np.corrcoef(component, common)[0, 1] ** 2,
        "R² of the frailty": np.corrcoef(smoothed, frailty)[0, 1] ** 2,
    }


def summary(rows: list[dict[str, Any]]) -> str:
    table = pd.DataFrame(rows).astype(float)
    tails = table["tail index"].dropna()
    lines = [
        f"converged {table['converged'].mean():.1%}",
        f"tail index: median {tails.median():.1f}, above 2 in {(tails > 2).mean():.1%}",
    ]
    for name in (column.removesuffix(" true") for column in table if column.endswith(" true")):
        lines.append(
            f"{name}: true {table[f'{name} true'].mean():.2f}, mean {table[name].mean():.3f}, "
            f"median {table[name].median():.3f}, deviation {table[name].std():.3f}, "
            f"covered {table[f'{name} covered'].mean():.1%}"
        )
    lines += [f"{name}: mean {table[name].mean():.3f}" for name in table if name.startswith("R²")]
    lines.append(f"φ above 0.99: {(table['φ'] > 0.99).mean():.1%}")
    return "".join(f"\n  {line}" for line in lines)


def main(replications: int = 200) -> None:
    for (coefficients, cohorts), periods in product(_COHORT_DESIGNS, (20, 40, 80)):
        rng = np.random.default_rng([cohorts, periods])
        rows = [
            cohort_replication(rng, periods, cohorts, coefficients) for _ in range(replications)
        ]
        print(
            f"Cohort paper, {coefficients}, J = {cohorts}, T = {periods}:{summary(rows)}",
            flush=True,
        )
    rng = np.random.default_rng(0)
    rows = [frailty_replication(rng) for _ in range(replications // 2)]  # each costs ten times more
    print(f"Frailty paper:{summary(rows)}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
