"""A model as a page of text."""

import textwrap
from collections.abc import Sequence

import pandas as pd

from creditcycle.errors import Notice
from creditcycle.model.document import FitSummary
from creditcycle.spec.fields import Spec


def summarise(
    spec: Spec,
    last_period: str,
    fit: FitSummary,
    parameters: pd.DataFrame,
    warnings: Sequence[Notice],
) -> str:
    width = max(len("parameter"), *map(len, parameters["name"]), 0)
    lines = [
        f"{spec.engine} model of {', '.join(spec.blocks or ())}",
        f"Sample {spec.sample.first} to {spec.sample.to}; data seen up to {last_period}",
        f"Log-likelihood {fit.log_likelihood:.3f}, AIC {fit.aic:.1f}, BIC {fit.bic:.1f}",
        f"{fit.free_parameters} free parameters; {'' if fit.converged else 'NOT '}converged",
        "",
        f"{'parameter':{width}} {'estimate':>11} {'std error':>11} {'sandwich':>11}",
    ]
    for name, estimate, *errors, fixed in parameters.itertuples(index=False):
        texts = ["fixed"] if fixed else ["-" if pd.isna(e) else f"{e:.4g}" for e in errors]
        lines.append(f"{name:{width}} {estimate:11.5g} " + " ".join(f"{t:>11}" for t in texts))
    lines += ["", *(textwrap.fill(f"Warning: {w.message}", 100) for w in warnings)]
    return "\n".join(lines).rstrip()
