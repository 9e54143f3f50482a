"""Whether a tail has systematic risk, and as much of it as the history shows."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.special import ndtri

from creditcycle.errors import InputError, Notice, listing
from creditcycle.model import Fitted
from creditcycle.records import Floats
from creditcycle.risk.checks.history import ObservedRates, history_of
from creditcycle.risk.checks.pilot import About, pilot_futures, pilot_of, universe_of
from creditcycle.risk.path_cache import Futures
from creditcycle.spec.fields import Parameters

_NO_SPREAD = 0.01  # a standard deviation of the log of the PD
_IMPOSSIBLE = 4.0  # so many of them
_LEAST_JUMP = 1.25  # a ratio
_CURES = (
    "Use the preset auto or the state_space engine; or the family beta_binomial for defaults, and "
    "dirichlet_multinomial for transitions."
)


def check_tail(
    fitted: Fitted,
    parameters: Parameters | None,
    horizons: Sequence[int],  # rising
    about: About,
) -> list[Notice]:
    """Judged without any stress, which may well leave nothing to chance."""
    year, universe = fitted.design.frequency.per_year, universe_of(fitted)
    own = universe.shares * universe.reached_by(about)
    weights, futures = own / own.sum(), partial(pilot_futures, fitted, parameters)
    try:
        # Risk that has not shown in two years never does, and what has shown stays.
        riskless = []
        for horizon in horizons:
            if _spread(futures(min(horizon, 2 * year)), weights) >= _NO_SPREAD:
                break
            riskless.append(horizon)
        notices = [] if len(riskless) == len(horizons) else _against_history(futures(year))
    except InputError:  # the check of the PDs says so
        return []
    message = (
        f"At the horizons {listing(riskless)} the PDs are the same on every path, so the tail is "
        "that of independent defaults, and far too thin. A model without factors has no systematic "
        f"risk, nor has a score-driven one a single period ahead. {_CURES}"
    )
    return [Notice("no_systematic_risk", message)] * bool(riskless) + notices


def _spread(futures: Futures, weights: Floats) -> float:  # (groups,)
    """The standard deviation of the log of the default rate of very many firms, judged from its
    upper tail."""
    fitted, universe, pds = futures.fitted, universe_of(futures.fitted), pilot_of(futures).pds
    median, upper = np.log(np.quantile(weights @ pds, [0.5, 0.975]))
    variance, family = ((upper - median) / ndtri(0.975)) ** 2, fitted.design.count_family
    if family(fitted.pd_block).shares_variation:
        each = pds.mean(axis=1) / futures.horizon
        shapes = universe.mix @ futures.future.shapes(fitted.pd_block, universe.cells)
        shared = weights**2 @ family(fitted.pd_block).pd_variance(each, shapes)
        variance += np.log1p(shared / futures.horizon / max((weights @ each) ** 2, 1e-300))
    return float(np.sqrt(variance))


def _against_history(futures: Futures) -> list[Notice]:
    """In good times a right model's tail lies under the worst year too. What shows a wrong one is
    a year that rose further from the one before than the model finds possible."""
    fitted, universe = futures.fitted, universe_of(futures.fitted)
    history, spread = history_of(fitted), _spread(futures, universe.shares)
    jump, end = _largest_jump(history)
    if jump > _LEAST_JUMP and np.log(jump) > _IMPOSSIBLE * spread:
        when = fitted.design.frequency.label(fitted.sample.periods[end])
        message = (
            f"In the year to {when} the default rate was at least {jump:.1f} times both its usual "
            "level and the year before's. The model gives a rise of "
            f"{np.exp(ndtri(0.999) * spread):.1f} times a chance of one in a thousand, so its tail "
            f"is too thin. {_CURES}"
        )
        return [Notice("tail_thinner_than_history", message)]
    far = np.median(universe.shares @ pilot_of(futures).pds) * np.exp(ndtri(0.999) * spread)
    rates = np.where(np.isnan(history.rates), history.mean[:, None], history.rates)
    worst = np.max(universe.shares @ np.nan_to_num(rates))
    message = (
        f"From today, the 99.9% quantile of the one-year default rate of very many firms is about "
        f"{far:.2%}, and the worst year seen had {worst:.2%}. For bad times, give a start."
    )
    return [Notice("tail_below_worst_year", message)] if far < worst else []


def _largest_jump(history: ObservedRates) -> tuple[float, int]:
    """The most that a year's default rate exceeded both the usual and the year before's, and the
    place of that year's last period."""
    level, latest = history.surprises()
    before = np.maximum(latest[: -history.year], _usual(latest))
    jumps = np.nan_to_num(level[history.year :] / before)
    return (float(jumps.max()), int(jumps.argmax()) + history.year) if len(jumps) else (0.0, 0)


def _usual(levels: Floats) -> float:
    """The median year, unless most years have no defaults."""
    positive = levels[levels > 0]
    return float(np.median(positive)) if len(positive) else np.inf
