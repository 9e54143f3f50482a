"""One-year PDs: at 0 or 1, far outside their history, or out of the ratings' order."""

from collections.abc import Iterator
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from creditcycle.design.tables import distinct
from creditcycle.errors import InputError, Notice, listing
from creditcycle.model import Fitted
from creditcycle.model.cache import cached
from creditcycle.records import Floats
from creditcycle.risk.checks.history import ObservedRates, history_of
from creditcycle.risk.checks.pilot import About, RatedFirms, pilot_futures, pilot_of, universe_of
from creditcycle.risk.path_cache import Futures
from creditcycle.risk.through_the_cycle import annual_log_odds, stress_of
from creditcycle.spec.fields import Parameters

_LEAST, _MOST = 1e-8, 0.999
_OVER_WORST, _UNDER_BEST, _UNDER_MEAN = 1.25, 3, 100  # ratios
_LEEWAY = 4  # a further ratio, under a stress or where the history is short
_SHORT = 5  # years
_OUT_OF_ORDER = 1.05

_MESSAGES = {
    "pd_at_0_or_1": (
        "The one-year PD is as good as 0 or 1 for {}. The model has too few defaults for its "
        "parameters, or inputs far outside its sample. The preset auto holds such PDs in check."
    ),
    "pd_outside_history": (
        "The one-year PD at an unchanged rating lies far outside its cell's history for {}. Look "
        "at the factors and the latest macro values, and compare the preset auto."
    ),
    "ratings_out_of_order": (
        "A better rating has a higher one-year PD than a worse one: {}. Merge such ratings, give "
        "them one loading, or use the preset auto."
    ),
    "long_run_outside_history": (
        "The through-the-cycle PD, which long horizons tend to and own PDs are set against, lies "
        "outside its cell's history for {}. The sample does not pin the factors' level down. "
        "Use the preset auto, or in a score-driven model set first_factors to estimated."
    ),
}


class _Finding(NamedTuple):
    code: str
    group: int
    text: str


def check_pds(
    fitted: Fitted, parameters: Parameters | None, about: About = None, **stress: Any
) -> list[Notice]:
    """From today, or under a `stress`, which may take PDs further."""
    try:
        return _notices(pilot_futures(fitted, parameters, **stress), about)
    except InputError as error:  # an answer about fewer periods or cells may still exist
        return [Notice("pds_not_checked", f"The one-year PDs could not be checked. {error}")]


def _notices(futures: Futures, about: About) -> list[Notice]:
    fitted = futures.fitted
    findings = cached(fitted, ("findings", futures.key), lambda: list(_findings(futures)))
    if not findings:
        return []
    reached = universe_of(fitted).reached_by(about)
    texts: dict[str, dict[str, None]] = {}
    for finding in (each for each in findings if reached[each.group]):
        texts.setdefault(finding.code, {})[finding.text] = None
    return [Notice(code, _MESSAGES[code].format(listing(own, 5))) for code, own in texts.items()]


def _findings(futures: Futures) -> Iterator[_Finding]:
    fitted, request = futures.fitted, futures.request
    universe, history, pilot = universe_of(fitted), history_of(fitted), pilot_of(futures)
    is_stressed = request.start is not None or request.scenario is not None
    pds, when = pilot.pds.mean(axis=1), " under this stress" * is_stressed
    extreme = ~((pds > _LEAST) & (pds < _MOST))
    for k in np.flatnonzero(extreme).tolist():
        yield _Finding("pd_at_0_or_1", k, f"{universe.name(k)} ({_percent(pds[k])}{when})")

    rates, mean, unmoved = history.rates, history.mean, pilot.unmoved_pds
    best, worst = np.fmin.reduce(rates, axis=1), np.fmax.reduce(rates, axis=1)
    floor, ceiling = _plausible(history, worst)

    def against(k: int, pd: float) -> str:
        seen = f"{_percent(best[k])} to {_percent(worst[k])} a year, {_percent(mean[k])} on average"
        return f"{universe.name(k)} ({_percent(pd)}{when}, against {seen})"

    low, high = (0, _LEEWAY * ceiling) if is_stressed else (floor, ceiling)
    for k in np.flatnonzero(((unmoved < low) | (unmoved > _OVER_WORST * high)) & ~extreme).tolist():
        yield _Finding("pd_outside_history", k, against(k, unmoved[k]))
    if is_stressed:
        return
    yield from _out_of_order(universe, fitted.design.ratings, pds)
    odds = annual_log_odds(*stress_of(fitted, universe.cells), history.year)
    long_run = universe.mix @ expit(odds)
    for k in np.flatnonzero((long_run < floor) | (long_run > ceiling)).tolist():
        yield _Finding("long_run_outside_history", k, against(k, long_run[k]))


def _plausible(history: ObservedRates, worst: Floats) -> tuple[Floats, Floats]:  # each (groups,)
    """Well under the best year, and the worst year with one default more. The less data, the
    wider. NaN where a group has no year's data."""
    if history.counts_firms:
        # Long years without a default say that even one a year is too many.
        firm_years = np.maximum(history.exposures.sum(axis=1) / history.year, 1e-300)
        one_more = np.minimum(history.years, 20) / firm_years
    else:
        one_more = np.min(history.rates, where=history.rates > 0, initial=0.01)
    defaults, exposures = history.yearly(history.defaults), history.yearly(history.exposures)
    best = np.fmin.reduce(history.annual(history.at_least(defaults), exposures), axis=1)
    leeway = np.where(history.years < _SHORT, _LEEWAY, 1)
    floor = np.maximum(best / _UNDER_BEST, history.mean / _UNDER_MEAN)
    return floor / leeway, (worst + one_more) * leeway


def _out_of_order(universe: RatedFirms, scale: tuple[str, ...], pds: Floats) -> Iterator[_Finding]:
    """Among the groups that agree in all else."""
    if "rating" not in universe.groups:
        return
    rank = pd.Index(scale).get_indexer(universe.groups["rating"])
    peers = distinct(universe.groups.drop(columns="rating"))[1]
    for each in np.unique(peers):
        own = sorted(np.flatnonzero((peers == each) & (rank >= 0)).tolist(), key=rank.__getitem__)
        for better, worse in combinations(own, 2):
            if pds[better] > _OUT_OF_ORDER * pds[worse]:
                names = [f"{universe.name(k)} ({_percent(pds[k])})" for k in (better, worse)]
                for k in (better, worse):
                    yield _Finding("ratings_out_of_order", k, " over ".join(names))


def _percent(share: float) -> str:
    return f"{100 * share:.3g}%"
