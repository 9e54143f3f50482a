"""A model as a page of text or of HTML."""

import textwrap
from collections.abc import Sequence

import pandas as pd

from creditcycle.errors import Notice
from creditcycle.model.document import FitSummary
from creditcycle.notebook import html
from creditcycle.spec.fields import Spec

_BESIDE = {
    "std error": ("std_error", ".4g"),
    "sandwich": ("sandwich_std_error", ".4g"),
    "t": ("t_value", ".2f"),
    "p": ("p_value", ".4f"),
}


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
        f"{'parameter':{width}}" + "".join(f" {title:>11}" for title in ("estimate", *_BESIDE)),
    ]
    for row in parameters.to_dict("records"):
        beside = ("-" if pd.isna(row[k]) else f"{row[k]:{form}}" for k, form in _BESIDE.values())
        texts = [f"{row['estimate']:.5g}", *(["fixed"] if row["fixed"] else beside)]
        lines.append(f"{row['name']:{width}}" + "".join(f" {text:>11}" for text in texts))
    lines += ["", *(textwrap.fill(str(w), 100) for w in warnings)]
    return "\n".join(lines).rstrip()


def summary_html(
    spec: Spec,
    last_period: str,
    fit: FitSummary,
    parameters: pd.DataFrame,
    warnings: Sequence[Notice],
) -> str:
    figures = {
        "Converged": "yes" if fit.converged else "NO",
        "Factors": [f"{count} {kind}" for kind, count in (spec.factors or {}).items()] or "none",
        "Sample": f"{spec.sample.first} to {spec.sample.to}",
        "Data seen up to": last_period,
        "Log-likelihood": f"{fit.log_likelihood:,.3f}",
        "AIC": f"{fit.aic:,.1f}",
        "BIC": f"{fit.bic:,.1f}",
        "Free parameters": fit.free_parameters,
    }
    estimates = html.folded("Estimates", html.table(parameters, 500), is_open=len(parameters) <= 20)
    title = f"{spec.engine} model of {', '.join(spec.blocks or ())}"
    return html.page(title, figures, warnings, estimates)
