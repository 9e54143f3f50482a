"""From Basel's 99.9% loss over one year to the model's own, one assumption at a time."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from creditcycle.data.tapes.fields import TERMS
from creditcycle.data.tapes.portfolio import Portfolio
from creditcycle.errors import InputError, LimitError, Notice, listing
from creditcycle.model import Model, fitted_of
from creditcycle.records import Floats
from creditcycle.risk import checks, term_structure
from creditcycle.risk.capital.irb import LEVEL, RWA_PER_CAPITAL, Formula
from creditcycle.risk.chains import lgd_attributes, pd_attributes
from creditcycle.risk.forecasts.expectations import Risks, from_anywhere
from creditcycle.risk.holdings import Holdings
from creditcycle.risk.path_cache import Futures
from creditcycle.risk.portfolio import LossRequest, LossSimulation, measures
from creditcycle.risk.provisions.curves import EVERY_SOURCE, plain_futures
from creditcycle.risk.requests import Draws
from creditcycle.work import no_progress

MAX_DEFAULTS = 1e9
"""To be drawn over all paths, for an answer that comes at once."""
_ROUGH = 0.2


def beside_basel(
    model: Model,
    holdings: Holdings,
    risks: Risks,
    ead: Floats,  # 0 for loans in default
    formula: Formula,
    risk_weights: Floats,
    draws: Draws,
) -> tuple[pd.DataFrame, list[Notice]]:
    """Rows of `step`, the `loss` at 99.9% after it, its `expected_loss`, the `capital` between
    them, and the `change` in the loss."""
    fitted, expected = fitted_of(model), float(ead @ (formula.pd * formula.lgd))
    futures = plain_futures(fitted, draws, fitted.design.frequency.per_year)
    steps: dict[str, tuple[Any, float, float]] = {
        "basel": (expected + ead @ risk_weights / RWA_PER_CAPITAL, 0.0, expected),
        "one_year": (expected + ead @ formula.unexpected, 0.0, expected),
    }
    warnings = [*futures.warnings, *measures.thin_tails((LEVEL,), draws.paths)]
    warnings += checks.check_pds(fitted, draws.parameters, risks.cells)
    warnings += checks.check_tail(fitted, draws.parameters, (futures.horizon,), risks.cells)
    simulations = {
        "correlation": partial(_given_paths, holdings, risks, ead, futures, EVERY_SOURCE),
        "cycle": partial(_given_paths, holdings, risks, ead, futures, ()),
        "concentration": partial(_by_obligor, model, holdings, ead, formula.pd, draws),
    }
    for step, simulate in simulations.items():
        try:
            losses = simulate()
        except InputError as error:
            message = f"The comparison with the model's own loss stops before `{step}`: {error}"
            warnings.append(Notice("comparison_incomplete", message))
            break
        tail = measures.Distribution(losses, futures.groups).tail(LEVEL)
        steps[step] = (tail["value_at_risk"], tail["value_at_risk_se"], losses.mean())
    if rough := [step for step, (loss, error, _) in steps.items() if error > _ROUGH * loss]:
        message = (
            f"The loss after {listing(rough)} has a standard error of over {_ROUGH:.0%} of itself, "
            "so the steps' changes may be noise. Ask for more paths; with uncertain parameters, "
            "more estimation.parameter_draws may be needed too."
        )
        warnings.append(Notice("few_tail_paths", message))
    table = pd.DataFrame.from_dict(steps, "index", columns=["loss", "loss_se", "expected_loss"])
    table = table.assign(
        capital=table["loss"] - table["expected_loss"], change=table["loss"].diff()
    )
    return table.reset_index(names="step"), warnings


def _given_paths(
    holdings: Holdings, risks: Risks, ead: Floats, futures: Futures, averaged: tuple[str, ...]
) -> Floats:  # (paths,)
    """The expected loss on each path, which is the loss of a portfolio of very many small loans."""
    parts, weights = risks.nodes(futures)
    futures.check_cost(weights.shape[1], sum(part.cost for part in parts) * futures.horizon)
    amounts = (ead * np.nan_to_num(holdings.lgd), ead * np.isnan(holdings.lgd))
    by_node = np.array([np.bincount(risks.of_row, each) @ weights for each in amounts])
    by_part = np.split(by_node, np.cumsum([len(part.group) for part in parts])[:-1], axis=1)
    bucket, losses = term_structure.buckets_of((futures.horizon,)), []
    for block in futures.blocks(partial(from_anywhere, futures, averaged) if averaged else None):
        total = np.zeros(block.drivers.shape[2])
        for chains, (on_defaults, on_losses) in zip(parts, by_part, strict=True):
            for cells in term_structure.slices(chains, len(total)):
                failed, lost = term_structure.on_paths(
                    chains.of_cells(cells), block.drivers, bucket
                )
                total += on_defaults[cells] @ failed[:, 0] + on_losses[cells] @ lost[:, 0]
        losses.append(total)
    return np.concatenate(losses)


def _by_obligor(
    model: Model, holdings: Holdings, ead: Floats, pds: Floats, draws: Draws
) -> Floats:  # (paths,)
    """As in Basel's formula, each exposure is held for the whole year."""
    fitted, held = fitted_of(model), ead > 0
    if (defaults := pds[held].sum()) * draws.paths > MAX_DEFAULTS:
        raise LimitError(
            f"It would draw too many defaults. Ask for at most {int(MAX_DEFAULTS / defaults):,} "
            "paths, or run a loss simulation."
        )
    read = (*pd_attributes(fitted), *lgd_attributes(fitted))
    dropped = [name for name in ("maturity", "maturity_date", *TERMS) if name not in read]
    rows = holdings.rows[held].drop(columns=dropped, errors="ignore")
    portfolio = Portfolio(rows.assign(ead=ead[held] / holdings.count[held]), {}, ())
    request = LossRequest(paths=draws.paths, seed=draws.seed, parameters=draws.parameters)
    work = LossSimulation(model, portfolio, request)
    return np.concatenate([work.run(k, no_progress)["losses"][0] for k in range(work.parts)])
