"""The query parameters and parts of answers that questions about credit risk share."""

from typing import Annotated, Any

from fastapi import Depends, Query
from pydantic import Field, WithJsonSchema

from creditcycle.model import FactorEstimate
from creditcycle.risk.requests import DEFAULT_PATHS, MAX_LEVEL, MAX_PATHS, MIN_PATHS, Draws
from creditcycle.simulation.forecast_inputs import MAX_HORIZON
from creditcycle.spec.fields import Parameters
from creditcycle_service.app.schemas import Answer, Period

_SEVERAL = {"type": "string", "description": "Several, with commas between them."}

Where = Annotated[
    list[str],
    Query(
        default_factory=list,
        description="Selects cells, as `attribute=value`. Repeat it for further attributes, or for "
        "further values of one.",
    ),
]
Estimate = Annotated[
    FactorEstimate | None,
    Query(description="Of the factors. By default, the best that uses no later data."),
]
Horizon = Annotated[
    int | None, Query(ge=1, le=MAX_HORIZON, description="In periods. By default, one year.")
]
Level = Annotated[
    float, Query(gt=0, le=MAX_LEVEL, description="The share of the paths between the bounds.")
]
Integers = list[Annotated[str, WithJsonSchema({"anyOf": [{"type": "integer"}, _SEVERAL]})]]
Numbers = list[Annotated[str, WithJsonSchema({"anyOf": [{"type": "number"}, _SEVERAL]})]]
"""For `commas`. A client may give them as it does in a body."""
Cell = Annotated[dict[str, str | float], Field(examples=[{"rating": "BB"}])]


def _simulation(
    paths: Annotated[int, Query(ge=MIN_PATHS, le=MAX_PATHS)] = DEFAULT_PATHS,
    seed: Annotated[int, Query(ge=0)] = 0,
    start: Annotated[
        str | None, Query(description="Start as this past period did. By default, from today.")
    ] = None,
    parameters: Annotated[
        Parameters | None, Query(description=Draws.model_fields["parameters"].description)
    ] = None,
) -> dict[str, Any]:
    origin = None if start is None else {"period": start}
    return {"paths": paths, "seed": seed, "start": origin, "parameters": parameters}


Simulating = Annotated[dict[str, Any], Depends(_simulation)]
"""The fields of a `Simulation` that fit in a URL. The route's POST form takes the rest."""


def commas(values: list[str] | None) -> list[str] | None:
    """The items of a parameter written as `1,12`, or repeated."""
    return None if values is None else [item for value in values for item in value.split(",")]


class ScenarioSeries(Answer):
    series: str
    lowest: float
    highest: float
    sample_lowest: float | None
    sample_highest: float | None
    extreme_z: float | None
    """Its farthest value from the sample's mean, in the sample's standard deviations."""
    extreme_period: Period
    periods_outside: int
    """How many of its values lie outside the sample's range."""


class ScenarioResponse(Answer):
    """The PD of the rated universe over the horizon, with the scenario and without it."""

    horizon: int
    pd: float
    pd_se: float
    pd_without: float
    pd_without_se: float


class ScenarioAssessment(Answer):
    """How far a scenario lies from the estimation sample, and how the model responds."""

    first_period: Period
    last_period: Period
    series: list[ScenarioSeries]
    distance: float
    """The largest Mahalanobis distance of one of its periods from the sample's mean."""
    sample_distance: float
    """The largest that a period of the sample has."""
    response: ScenarioResponse


class Drawn(Answer):
    paths: int
    parameters: Parameters = "estimated"
    """Whether each path drew its own parameters, or all had the estimates."""


class Simulated(Drawn):
    scenario: ScenarioAssessment | None = None
    """Only if the request had one."""
