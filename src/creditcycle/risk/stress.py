"""Judging a stress: whether the model can respond, how strongly, and how new it is to it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from creditcycle.data import ReadOptions, Sources
from creditcycle.design.ageing import ageing_notices
from creditcycle.design.covariates.observed import on_calendar
from creditcycle.design.tables import default_counts
from creditcycle.engines.registry import engine_of
from creditcycle.errors import InputError, Notice, listing
from creditcycle.model import Fitted, Model, fitted_of
from creditcycle.model.cache import cached
from creditcycle.records import Floats, Result
from creditcycle.risk import checks
from creditcycle.risk.checks.pilot import pilot_of, universe_of
from creditcycle.risk.monte_carlo import Figure
from creditcycle.risk.path_cache import Futures, scenario_of
from creditcycle.risk.requests import Simulation
from creditcycle.simulation.forecast_inputs import Start
from creditcycle.simulation.scenario import after_today

_PILOT_PATHS = 2048
_FAR_START = 3  # standard deviations
_SEVERE = 1.5  # the standard deviations that some series must stray for a response to be due


@dataclass(frozen=True)
class Assessment:
    details: dict[str, Any] = field(default_factory=dict)  # for a `Result`
    warnings: tuple[Notice, ...] = ()


def assess(
    fitted: Fitted,
    request: Simulation,
    horizon: int,
    about: checks.About = None,
    *,
    lgds: bool = True,  # whether the answer rests on them
    lead: str = "",  # for the messages about this stress, in an answer that has several
) -> Assessment:
    """What every simulated answer says of the model's figures, and of the request's start and
    scenario. A scenario that the model cannot respond to is refused."""
    scenario, parameters, start = scenario_of(fitted, request), request.parameters, request.start
    found = Assessment()
    if scenario is not None:
        pilot = Simulation(
            paths=_PILOT_PATHS, seed=request.seed, start=start, parameters=parameters
        )
        futures = Futures(fitted, pilot.model_copy(update={"scenario": scenario}), horizon)
        check_reach(fitted, scenario)
        key = ("assessment", futures.key)
        found = cached(fitted, key, lambda: _assess(futures, pilot, scenario))
        found = replace(found, warnings=(*scenario.attrs["warnings"], *found.warnings))
    always = [*checks.check_pds(fitted, parameters, about), *ageing_notices(fitted.design, horizon)]
    always += checks.check_lgds(fitted, parameters) if lgds else ()
    own = [*_far_start(fitted, start), *found.warnings]
    if scenario is not None or start is not None:
        further = checks.check_pds(fitted, parameters, about, start=start, scenario=scenario)
        own += [each for each in further if each.code not in {known.code for known in always}]
    named = (replace(each, message=lead + each.message) for each in own)
    return Assessment(found.details, (*always, *named))


def check_scenario(
    model: Model, source: Sources, options: ReadOptions | Mapping[str, Any] | None = None
) -> Result:
    """A scenario's file as tidy rows of the macro table, with the detail `scenario`: how far it
    lies from the sample, and how the PD responds over its length."""
    fitted = fitted_of(model)
    rows = after_today(fitted.sample, model.panel.read_scenario(source, options))
    length = int(rows["period"].max() - rows["period"].min() + 1)
    assessment = assess(fitted, Simulation(scenario=rows), length)
    tidy = rows.assign(period=rows["period"].map(fitted.design.frequency.label))
    return Result(tidy, assessment.details, assessment.warnings)


def can_respond(fitted: Fitted, scenario: pd.DataFrame) -> bool:
    """Whether some of its series reach the PD block, by a factor or as covariates."""
    return bool(np.isfinite(_delay(fitted, _series(scenario))))


def check_reach(fitted: Fitted, scenario: pd.DataFrame) -> None:
    given = _series(scenario)
    if not can_respond(fitted, scenario):
        raise InputError(
            f"The model cannot respond to the scenario: {listing(given)} reach the "
            f"{fitted.pd_block} block neither through a factor nor as covariates. Fit a spec whose "
            "terms for that block have macro factors or lagged macro series."
        )


def _delay(fitted: Fitted, given: list[str]) -> float:
    """The fewest periods that a value of these series takes to reach the PDs, or infinity."""
    return min(min(_delays(member.fitted, given), default=np.inf) for member in fitted.members)


def _delays(fitted: Fitted, given: list[str]) -> Iterator[int]:
    design, recipe = fitted.design, fitted.design.recipe
    columns = list(design.blocks[fitted.pd_block].columns)
    for factor in {c.factor for c in columns if fitted.values[design.index[c.name]]}:
        if moving := design.factor_columns.get(factor or ""):
            columns += [*moving.drives, *moving.shifts]
    acting = [column for column in columns if fitted.values[design.index[column.name]]]
    measures = [m for column in acting for m in column.measures]
    modelled = design.groups("macro") if "macro" in design.blocks else ()
    # The vector autoregression ties the covariates to each other, and to the factors before them.
    covariates = {*recipe.series, *(recipe.components.series if recipe.components else ())}
    if {*covariates, *modelled} & set(given):
        yield from (m.lag for m in measures if m.source in ("series", "component"))
    if shared := [name for name in given if name in modelled]:
        rows = pd.DataFrame({"period": fitted.sample.periods[-1], "series": shared})
        moved = np.array(design.factor_names)[(fitted.linear("macro", rows)[1] != 0).any(axis=0)]
        if any(column.factor in moved for column in acting):
            yield int(engine_of(design.spec).TRAITS.follows_observations)


def _too_late(futures: Futures, scenario: pd.DataFrame) -> list[Notice]:
    if (delay := _delay(futures.fitted, _series(scenario))) < futures.horizon:
        return []
    message = (
        f"The scenario takes {delay} periods to reach the PDs, and the horizon is only "
        f"{futures.horizon}, so these figures say next to nothing about it. Ask for a longer one."
    )
    return [Notice("horizon_before_response", message)]


def _far_start(fitted: Fitted, start: Start | None) -> tuple[Notice, ...]:
    """Score-driven factors have no fixed scale, so a value of 2 may be mild or absurd."""
    chosen, far = (start and start.factors) or {}, {}
    for _, _, own in fitted.members if chosen else ():
        for k, name in enumerate(own.factor_names):
            value, deviation = chosen.get(name, 0.0), np.sqrt(own.covariance[k, k])
            if abs(value) > max(_FAR_START * deviation, np.abs(own.factors[:, k]).max()):
                far[name] = f"{name} at {value:g}, though its standard deviation is {deviation:.3g}"
    message = f"The start lies outside the model's experience. It puts {listing(far.values())}."
    return (Notice("start_outside_sample", message),) if far else ()


def _series(scenario: pd.DataFrame) -> list[str]:
    return [name for name in scenario if name != "period" and scenario[name].notna().any()]


def _assess(stressed: Futures, pilot: Simulation, scenario: pd.DataFrame) -> Assessment:
    fitted, horizon = stressed.fitted, stressed.horizon
    extent, warnings = _extent(fitted, scenario)
    plain = Futures(fitted, pilot, horizon)
    under, without = _universe_pds(stressed), _universe_pds(plain)
    warnings += _too_late(stressed, scenario) or checks.check_direction(stressed, plain, scenario)
    change = abs(np.log(under.mean() / without.mean()))
    if (
        change < _least_response(fitted, horizon)
        and extent["series"]["extreme_z"].abs().max() >= _SEVERE
    ):
        message = (
            f"The model barely responds to the scenario: over {horizon} periods the PD of the "
            f"rated universe is {under.mean():.3%} under it and {without.mean():.3%} without it. "
            "Do not read that as resilience. Defaults follow the economy with a delay, so try "
            "a longer horizon, or a spec with lagged macro series."
        )
        warnings.append(Notice("scenario_weak_response", message))
    response = {
        "horizon": horizon,
        "pd": under.mean(),
        "pd_se": float(Figure.of_batches(under, stressed.groups).se),
        "pd_without": without.mean(),
        "pd_without_se": float(Figure.of_batches(without, stressed.groups).se),
    }
    return Assessment({"scenario": {**extent, "response": response}}, tuple(warnings))


def _least_response(fitted: Fitted, horizon: int) -> float:
    """The change in the log of the PD below which a response is weak: half the standard deviation
    of the log default rates that the sample saw over such a horizon, from 10% to a doubling."""
    counts = default_counts(fitted.panel, fitted.pd_block, fitted.design.periods)
    totals = counts.groupby("period")[["defaults", "exposures"]].sum()
    windows = totals.rolling(min(horizon, -(-len(totals) // 2))).sum().dropna()
    defaults = windows["defaults"] + 0.5
    if not fitted.design.counts_defaults:  # in their unit, half a default means nothing
        seen = windows["defaults"][windows["defaults"] > 1e-12 * windows["exposures"]]
        defaults = windows["defaults"].clip(lower=seen.min() / 2 if len(seen) else 1.0)
    spread = np.log(defaults / windows["exposures"]).std(ddof=0)
    return float(np.clip(spread / 2, np.log(1.1), np.log(2)))


def _universe_pds(futures: Futures) -> Floats:  # (paths,)
    return universe_of(futures.fitted).shares @ pilot_of(futures).pds


def _extent(fitted: Fitted, scenario: pd.DataFrame) -> tuple[dict[str, Any], list[Notice]]:
    """How far the scenario lies from the estimation sample, series by series and jointly."""
    design, label = fitted.design, fitted.design.frequency.label
    names = [name for name in _series(scenario) if name in fitted.series]
    periods = range(scenario["period"].min(), scenario["period"].max() + 1)
    past = pd.DataFrame(on_calendar(fitted.panel, names, design.periods))
    values = pd.DataFrame(on_calendar(scenario, names, periods))
    mean, deviation = past.mean(), past.std().where(lambda each: each > 0)
    scores = ((values - mean) / deviation).to_numpy()
    extreme = np.nan_to_num(np.abs(scores), nan=-1).argmax(axis=0)
    outside = (values < past.min()) | (values > past.max())
    series = pd.DataFrame(
        {
            "series": names,
            "lowest": values.min(),
            "highest": values.max(),
            "sample_lowest": past.min(),
            "sample_highest": past.max(),
            "extreme_z": scores[extreme, np.arange(len(names))],
            "extreme_period": [label(periods[k]) for k in extreme],
            "periods_outside": outside.sum(),
        }
    )
    history = ((past - mean) / deviation).to_numpy()
    distance, seen = _distances(scores, history).max(), _distances(history, history).max()
    extent = {
        "first_period": label(periods[0]),
        "last_period": label(periods[-1]),
        "series": series,
        "distance": distance,
        "sample_distance": seen,
    }
    beyond = series[series["periods_outside"] > 0]
    if beyond.empty and distance <= seen * (1 + 1e-9):
        return extent, []
    which = listing(
        f"{row.series} ({row.extreme_z:+.1f} standard deviations at its extreme)"
        for row in beyond.itertuples()
    )
    message = (
        "The scenario lies outside the model's experience, so the answer extrapolates. "
        + (f"The sample never saw such values of {which}. " if which else "")
        + f"Its joint distance from the sample's mean reaches {distance:.1f}, and the sample's own "
        f"reaches {seen:.1f}."
    )
    return extent, [Notice("scenario_outside_sample", message)]


def _distances(scores: Floats, history: Floats) -> Floats:  # (periods, series) -> (periods,)
    """Each period's Mahalanobis distance, over the series that it has values for."""
    filled, counts = np.nan_to_num(history), np.sqrt(np.isfinite(history).sum(axis=0))
    correlation = filled.T @ filled / np.maximum(np.outer(counts, counts), 1)
    patterns, pattern = np.unique(np.isfinite(scores), axis=0, return_inverse=True)
    squares = np.zeros(len(scores))
    for k, known in enumerate(patterns):
        own = scores[pattern == k][:, known]
        inverse = np.linalg.pinv(correlation[np.ix_(known, known)], 1e-6, hermitian=True)
        squares[pattern == k] = np.sum(own @ inverse * own, axis=1)
    return np.sqrt(np.maximum(squares, 0))
