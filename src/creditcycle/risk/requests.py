"""The fields that every question about the future shares."""

from os import PathLike
from typing import Annotated, Any

import pandas as pd
from pydantic import AfterValidator, Field, PlainValidator

from creditcycle.data import ReadOptions, Upload
from creditcycle.records import Record
from creditcycle.simulation.forecast_inputs import MAX_HORIZON, Start
from creditcycle.spec.fields import Parameters

DEFAULT_PATHS = 10_000
MIN_PATHS, MAX_PATHS = 100, 1_000_000
DEFAULT_LEVEL, MAX_LEVEL = 0.9, 0.999
MAX_ROWS = 1_200_000
"""Of one answer."""


def rising(values: tuple[float, ...]) -> tuple[float, ...]:
    return tuple(sorted(set(values)))


def _scenario(given: Any) -> Any:
    # Text is never taken for a path, because a request may come from another machine.
    if isinstance(given, pd.DataFrame | PathLike | Upload):
        return given
    if not isinstance(given, list | tuple) or not all(isinstance(row, dict) for row in given):
        raise ValueError("a scenario is a list of rows of the macro table")
    if not given:
        raise ValueError("the scenario has no rows")
    return list(given)


Horizon = Annotated[int, Field(ge=1, le=MAX_HORIZON)]
Horizons = Annotated[
    tuple[Horizon, ...], Field(min_length=1, max_length=MAX_HORIZON), AfterValidator(rising)
]
Seed = Annotated[int, Field(ge=0, lt=2**63)]
Scenario = Annotated[
    Any, PlainValidator(_scenario, json_schema_input_type=list[dict[str, str | float | None]])
]
"""Rows of the macro table. The library also takes a `Path`, an `Upload` or a data frame."""


class Draws(Record):
    """How many futures are simulated, and which."""

    paths: Annotated[int, Field(ge=MIN_PATHS, le=MAX_PATHS)] = DEFAULT_PATHS
    """Standard errors fall with the square root of this."""
    seed: Seed = 0
    """The same seed gives the same paths."""
    parameters: Parameters | None = None
    """`uncertain` draws them for each path, and `estimated` holds them at their estimates. The
    default is `uncertain` for the recommended model, and otherwise `estimated`."""


class Simulation(Draws):
    """Which futures are simulated: by default, those that follow from the model's today."""

    start: Start | None = None
    """Start from a past `period`, or from chosen `factors`, in place of today."""
    scenario: Scenario | None = None
    """Rows of the macro table, whole or partial, from the period after the model's last."""
    scenario_options: ReadOptions | None = None
    """How to read the scenario's rows."""


class Banded(Simulation):
    """A simulation whose answer has bands."""

    level: Annotated[float, Field(gt=0, le=MAX_LEVEL)] = DEFAULT_LEVEL
    """The central share of the paths that lies between the lower and the upper bound."""
