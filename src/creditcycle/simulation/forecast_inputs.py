"""Everything about the future that both engines share: where paths start, how covariates move,
and what a scenario gives."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator
from scipy import sparse

from creditcycle.design.cells import due
from creditcycle.design.covariates.autoregression import Autoregression
from creditcycle.design.drivers import Drivers
from creditcycle.design.sample import Sample
from creditcycle.errors import InputError, LimitError, Notice, listing
from creditcycle.records import Floats, Mask, Record
from creditcycle.simulation.covariate_equations import Equations, tallies_of
from creditcycle.simulation.scenario import Reading, interpret, no_scenario

MAX_HORIZON = 600


class Start(Record):
    """The factors of the first simulated period. Give one of the two fields."""

    period: Annotated[str, Field(max_length=20)] | None = None
    """Start as that period did, with its factors and its lagged covariates."""
    factors: dict[str, Annotated[float, Field(ge=-1e6, le=1e6)]] | None = None
    """Values by name. The other factors are at 0, and lagged covariates are today's."""

    @model_validator(mode="after")
    def _has_one(self) -> Self:
        if (self.period is None) == (self.factors is None):
            raise ValueError("a start has either a period or factors")
        return self


@dataclass(frozen=True)
class ForecastInputs:
    """A path is a row of `drivers.variables` for each period: the factors, then the covariates.

    In each step the engine sets the factors, and then
        covariates = equations[step] @ (1, standard normals, the last `memory` rows flattened).
    To a covariate in `tallies` the engine then adds what it simulated: a macro series' value in the
    periods when it is `due`, or a cell's defaults.
    """

    periods: range  # the horizon
    steps: int  # the horizon, or the scenario's length if that is more
    drivers: Drivers
    origin: int  # the place in the sample of the period that paths start as; its length for today
    factors: Floats | None  # (factors,) the first period's, if the user chose them
    history: Floats  # (memory, variables), oldest first
    noises: int
    equations: tuple[sparse.csr_array, ...]  # each (covariates, 1 + noises + history.size)
    tallies: Mapping[str, sparse.csr_array]  # for a block, (its latest cells, variables)
    due: Mask  # (steps, the macro block's series)
    given: Floats  # like `due`: the scenario's standardised values, else NaN
    readings: Mapping[int, Reading]  # the scenario, for the first `noises` covariates
    warnings: tuple[Notice, ...]
    census: sparse.csr_array | None = None  # (the PD block's latest cells, accounts); see `Paths`


def forecast_inputs(
    sample: Sample,
    drivers: Drivers,
    autoregression: Autoregression | None,
    estimates: Floats,  # (periods, factors), from no later data
    horizon: int,
    start: Start | None = None,
    rows: pd.DataFrame | None = None,  # the scenario
) -> ForecastInputs:
    design, today = sample.design, sample.periods.stop
    series = design.groups("macro") if "macro" in design.blocks else ()
    origin, factors = _start(sample, start)
    if rows is None:  # what stands today did not stand in a past period
        scenario = no_scenario(sample, horizon if origin == len(sample.periods) else 0)
    else:
        scenario = interpret(sample, rows)
    steps = max(horizon, len(scenario.given))
    if horizon < 1 or steps > MAX_HORIZON:
        raise LimitError(f"Horizons and scenarios run from 1 to {MAX_HORIZON} periods.")
    given = np.full((steps, len(series)), np.nan)
    given[: len(scenario.given)] = scenario.given
    observed = ~np.isnan(given)
    if series:
        observed |= due(sample, "macro", range(today, today + steps))

    history, warnings = _history(sample, drivers, autoregression, estimates, origin)
    if factors is not None:
        history[:, : len(factors)] = factors
    tallies = tallies_of(sample, drivers)
    equations = Equations(sample, drivers, autoregression, len(history), origin, tallies)
    return ForecastInputs(
        periods=range(today, today + horizon),
        steps=steps,
        drivers=drivers,
        origin=origin,
        factors=factors,
        history=history,
        noises=len(design.recipe.forecast_variables),
        equations=tuple(equations.of(step, observed[step]) for step in range(steps)),
        tallies=tallies,
        due=observed,
        given=given,
        readings=scenario.readings,
        warnings=(*scenario.warnings, *warnings),
    )


def check_start(start: Start | None, factors: Sequence[str]) -> None:
    if unknown := [name for name in (start and start.factors) or () if name not in factors]:
        raise InputError(f"start names {listing(unknown)}, but the factors are {listing(factors)}.")


def _start(sample: Sample, start: Start | None) -> tuple[int, Floats | None]:
    names, periods = sample.design.factor_names, sample.periods
    label = sample.design.frequency.label
    if start is not None and start.factors is not None:
        return len(periods), np.array([start.factors.get(name, 0.0) for name in names])
    period = periods.stop if start is None else sample.design.frequency.parse(str(start.period))
    if not periods.start <= period <= periods.stop:
        raise InputError(
            f"start.period is {label(period)}, but the model has factors only from "
            f"{label(periods.start)} to {label(periods.stop)}."
        )
    return period - periods.start, None


def _history(
    sample: Sample,
    drivers: Drivers,
    autoregression: Autoregression | None,
    estimates: Floats,
    origin: int,
) -> tuple[Floats, list[Notice]]:
    design, covariates = sample.design, sample.setting.covariates
    m, memory = len(design.factors), max(design.recipe.memory, design.spec.q or 0)
    before = sample.periods.start - covariates.periods.start + memory
    past = np.zeros((before + origin, len(drivers.variables)))
    past[before:, :m] = estimates[:origin]
    for k, variable in enumerate(drivers.variables[m:], m):
        past[:memory, k] = np.nan if variable.source in ("series", "component") else 0.0
        past[memory:, k] = covariates.values[variable][: len(past) - memory]
    if autoregression is None:
        return past[-memory:], []
    warnings = list(autoregression.warnings)
    if unknown := np.flatnonzero(np.isnan(past[-memory:]).any(axis=0)).tolist():
        message = (
            f"The latest values of {listing(drivers.variables[k].name for k in unknown)} are not "
            "known, so paths start from forecasts of them."
        )
        warnings.append(Notice("covariates_forecast", message))
    own = slice(m, m + len(autoregression.means))
    past[:, own] = autoregression.completed(past[:, own], past[:, :m])
    return past[-memory:], warnings
