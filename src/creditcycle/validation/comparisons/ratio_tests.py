"""Likelihood-ratio tests of nested pairs (cohort paper, Tables 1 to 3)."""

from collections.abc import Mapping
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from creditcycle.engines.registry import engine_of
from creditcycle.errors import Notice, listing
from creditcycle.model import Model
from creditcycle.validation.comparisons.nesting import ModelSpace, Nesting, nesting

_COLUMNS = [
    "restricted",
    "unrestricted",
    "restricted_log_likelihood",
    "unrestricted_log_likelihood",
    "statistic",
    "df",
    "p_value",
    "on_bound",
    "caution",
]
# What the searches, and the draws of importance sampling, may leave of a log-likelihood.
_SLACK = 0.1


def ratio_tests(
    models: Mapping[str, Model], spaces: Mapping[str, ModelSpace]
) -> tuple[pd.DataFrame, list[Notice]]:
    untested = [n for n, m in models.items() if m.spec.pool or m.spec.estimation.priors != "flat"]
    rows = [
        {"restricted": small, "unrestricted": large, **_test(models[small], models[large], how)}
        for small, large in permutations([name for name in models if name not in untested], 2)
        if spaces[small].integrates_as(spaces[large])
        and (how := nesting(spaces[small], spaces[large]))
    ]
    tests = pd.DataFrame(rows, columns=_COLUMNS)
    notices = {
        "null_on_bound": (
            tests["on_bound"].astype(bool),
            "The null hypothesis lies on a bound, so the p-value is only a guide",
        ),
        "test_withheld": (tests["p_value"].isna(), "The fits do not support a p-value"),
    }
    pairs = [f"{row['restricted']} in {row['unrestricted']}" for row in rows]
    warnings = [
        Notice(code, f"{text}, for {listing(np.array(pairs)[chosen], 3)}. See each test's caution.")
        for code, (chosen, text) in notices.items()
        if chosen.any()
    ]
    message = (
        f"The likelihood of a pool or of a model with priors is no maximum, so there is no "
        f"likelihood-ratio test of {listing(untested)}, and the AIC and BIC are only a guide. A "
        "backtest is the better evidence."
    )
    return tests, [*warnings, Notice("not_tested", message)] if untested else warnings


def _test(small: Model, large: Model, how: Nesting) -> dict[str, Any]:
    gain = large.fit.log_likelihood - small.fit.log_likelihood
    df = large.fit.free_parameters - small.fit.free_parameters
    p_value, cautions = float(chdtrc(df, max(2 * gain, 0.0))), _cautions(small, large, how)
    if not (small.fit.converged and large.fit.converged):
        p_value = np.nan
        cautions.append("A fit did not converge, so there is no p-value.")
    elif gain < -_SLACK:
        p_value = np.nan
        cautions.append(
            "The larger model has the lower likelihood, so there is no p-value. It may be at a "
            "local maximum: try more `estimation.starts`."
        )
    return {
        "restricted_log_likelihood": small.fit.log_likelihood,
        "unrestricted_log_likelihood": large.fit.log_likelihood,
        "statistic": 2 * gain,
        "df": df,
        "p_value": p_value,
        "on_bound": bool(how.absent_factors or how.on_bound),
        "caution": " ".join(cautions) or None,
    }


def _cautions(small: Model, large: Model, how: Nesting) -> list[str]:
    cautions = []
    if how.absent_factors:
        cautions.append(
            f"Under the null, {listing(how.absent_factors)} has no variance. That is on a bound "
            "and leaves the factor's other parameters unidentified, so the statistic is not "
            "chi-squared: rely only on a p-value that is far from your threshold."
        )
        if not engine_of(small.spec).TRAITS.nests_exactly and any(small.spec.factors.values()):
            cautions.append(
                "The nesting is also not exact: a factor that stands still keeps its part in the "
                "scaling of the others' scores."
            )
    if how.on_bound:
        cautions.append(
            f"The null holds {listing(how.on_bound)} on a bound, where the statistic is not "
            "chi-squared. For one variance or `dof`, the true p-value is about half of this one."
        )
    if small.spec.estimation.method != large.spec.estimation.method:
        cautions.append("Only one of the two likelihoods is a Laplace approximation.")
    return cautions
