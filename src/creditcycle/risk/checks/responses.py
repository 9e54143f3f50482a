"""Whether PDs move the way that a scenario points."""

import numpy as np
import pandas as pd

from creditcycle.design.covariates.observed import held, on_calendar
from creditcycle.errors import Notice, listing
from creditcycle.records import Floats
from creditcycle.risk.checks.history import history_of
from creditcycle.risk.checks.pilot import pilot_of, universe_of
from creditcycle.risk.path_cache import Futures

_CLEAR = 0.2  # a correlation with the defaults
_LEAST_MOVE = 0.5  # standard deviations
_ONE_WAY = 0.7  # the net share of the series' moves that must agree
_LEAST_CHANGE = 0.02  # in the log of a PD


def check_direction(stressed: Futures, plain: Futures, scenario: pd.DataFrame) -> list[Notice]:
    direction, by_signs = _direction(stressed, scenario)
    under, without = pilot_of(stressed).pds, pilot_of(plain).pds
    # A scenario lowers a mean just by taking chance away, so the typical path must agree.
    change = direction * (np.log(under) - np.log(without))
    error = change.std(axis=1) / np.sqrt(change.shape[1])
    after, before = under.mean(axis=1), without.mean(axis=1)
    wrong = change.mean(axis=1) < -np.maximum(_LEAST_CHANGE, 3 * error)
    wrong &= direction * np.log(after / before) < -_LEAST_CHANGE
    if not wrong.any():
        return []
    name = universe_of(stressed.fitted).name
    groups = np.flatnonzero(wrong).tolist()
    moves = [f"{name(k)} from {before[k]:.3%} to {after[k]:.3%}" for k in groups]
    message = (
        f"By {'macro.signs' if by_signs else 'how its series have moved with the defaults'} the "
        f"scenario is {'adverse' if direction > 0 else 'benign'}, yet over {stressed.horizon} "
        f"periods it {'lowers' if direction > 0 else 'raises'} the PD of {listing(moves, 5)}. "
        "Signs bind only the coefficients of series that are not fixed, and no macro factor. The "
        "preset auto, with macro.signs, responds the right way."
    )
    return [Notice("response_against_signs" if by_signs else "response_against_history", message)]


def _direction(futures: Futures, scenario: pd.DataFrame) -> tuple[int, bool]:
    """1 for adverse, −1 for benign and 0 for mild or mixed; and whether macro.signs says so."""
    fitted, year = futures.fitted, futures.fitted.design.frequency.per_year
    names = [name for name in fitted.series if name in scenario]
    seen = held(on_calendar(fitted.panel, names, fitted.sample.periods), year)
    past = pd.DataFrame(seen, columns=names)
    mean, deviation = past.mean(), past.std().where(lambda each: each > 0)
    given = pd.DataFrame(on_calendar(scenario, names, futures.future.periods), columns=names)
    past, given = (past - mean) / deviation, (given - mean) / deviation
    moves = _moves(past, given, futures.request.start is None)

    signs: dict[str, int] = {}
    for member in fitted.members:
        signs |= member.fitted.spec.macro.signs if member.fitted.spec.macro else {}
    stated = np.array([signs.get(name, 0) for name in names])
    weights = np.where(stated, stated, _correlations(futures, past))
    pushes = weights * moves
    net = pushes.sum() / max(np.maximum(np.abs(weights), _CLEAR / 2) @ np.abs(moves), 1e-300)
    if abs(net) < _ONE_WAY or np.abs(moves * (weights != 0)).max() < _LEAST_MOVE:
        return 0, False
    return int(np.sign(net)), bool(np.sign(net) * (stated @ moves) >= _LEAST_MOVE)


def _moves(past: pd.DataFrame, given: pd.DataFrame, from_today: bool) -> Floats:  # (series,)
    """How far each standardised series lies from where it would drift by itself. Early periods
    count for more, since they have longer to act."""
    steps = np.arange(1, len(given) + 1)[:, None]
    memory = (past * past.shift()).mean().clip(0, 1).to_numpy()
    gaps = given.to_numpy() - from_today * past.ffill().iloc[-1].to_numpy() * memory**steps
    weights = steps[::-1] * np.isfinite(gaps)
    return np.sum(weights * np.nan_to_num(gaps), axis=0) / np.maximum(weights.sum(axis=0), 1)


def _correlations(futures: Futures, past: pd.DataFrame) -> Floats:  # (series,)
    """Of a year's mean with the defaults of that year and the next. 0 where it is faint."""
    history = history_of(futures.fitted)
    level = pd.Series(np.sqrt(history.surprises()[1]))
    defaults = (level + level.shift(-history.year)) / 2
    if not defaults.std() > 0:
        return np.zeros(past.shape[1])
    with np.errstate(invalid="ignore", divide="ignore"):
        found = past.rolling(history.year, min_periods=1).mean().corrwith(defaults).to_numpy()
    return np.where(np.abs(found) >= _CLEAR, found, 0.0)
