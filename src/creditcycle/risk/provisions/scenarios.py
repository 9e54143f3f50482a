"""Weighted scenarios, and the expectations under each."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from creditcycle.data import ReadOptions
from creditcycle.errors import InputError, Notice
from creditcycle.model import Fitted
from creditcycle.records import Record
from creditcycle.risk.forecasts.expectations import Expectations, Risks
from creditcycle.risk.path_cache import Futures
from creditcycle.risk.provisions.curves import by_period
from creditcycle.risk.requests import Scenario, Simulation
from creditcycle.risk.stress import assess, check_reach
from creditcycle.simulation.forecast_inputs import Start

MAX_SCENARIOS = 10
Standard = Literal["ifrs9", "cecl"]


class WeightedScenario(Record):
    """One view of the future. With neither `scenario` nor `start`, it is the request's own."""

    name: Annotated[str, Field(min_length=1, max_length=200)] | None = None
    weight: Annotated[float, Field(ge=0, le=1)]
    scenario: Scenario | None = None
    scenario_options: ReadOptions | None = None
    """How to read this scenario. By default, as the request's `scenario_options` say."""
    start: Start | None = None


class WeightedSimulation(Simulation):
    """What every request for provisions has."""

    standard: Standard = "ifrs9"
    """Under `cecl`, every exposure takes its lifetime loss."""
    scenarios: Annotated[tuple[WeightedScenario, ...], Field(max_length=MAX_SCENARIOS)] = ()
    """Their weights add up to 1."""

    @model_validator(mode="after")
    def _has_one_view(self) -> Self:
        if self.scenarios and self.scenario is not None:
            raise ValueError("give either scenario or scenarios")
        if self.scenarios and abs((total := sum(s.weight for s in self.scenarios)) - 1) > 1e-6:
            raise ValueError(f"the scenarios' weights add up to {total:g}, not to 1")
        return self


@dataclass(frozen=True)
class View:
    name: str
    weight: float
    request: Simulation
    lead: str = ""  # what its errors and warnings begin with

    @contextmanager
    def named_in_errors(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise type(error)(f"{self.lead}{error}", error.problems) from None

    def as_asked(self) -> WeightedScenario:
        own = self.request
        return WeightedScenario(
            name=self.name, weight=self.weight, scenario=own.scenario, start=own.start
        )

    def after(self, today: int) -> "View":
        """With what is still to come of its scenario, which has been read."""
        rows = self.request.scenario
        if rows is not None:
            rows = rows[rows["period"] > today].dropna(axis=1, how="all").reset_index(drop=True)
            rows = rows if rows.shape[1] > 1 else None
        return replace(self, request=self.request.model_copy(update={"scenario": rows}))

    def is_like(self, other: "View") -> bool:
        """In its weight, its start and its scenario, which has been read."""
        ours, theirs = self.request.scenario, other.request.scenario
        same = ours is theirs or (ours is not None and ours.equals(theirs))
        return same and (self.weight, self.request.start) == (other.weight, other.request.start)


@dataclass(frozen=True)
class Outlook:
    found: Expectations
    assessment: dict[str, Any]  # the detail `scenario`, if there is one
    warnings: list[Notice]


def views_of(asked: WeightedSimulation) -> list[View]:
    views = []
    given = asked.scenarios or (WeightedScenario(weight=1, scenario=asked.scenario),)
    for number, each in enumerate(given, 1):
        request = Simulation(
            paths=asked.paths,
            seed=asked.seed,
            parameters=asked.parameters,
            scenario=each.scenario,
            scenario_options=each.scenario_options or asked.scenario_options,
            start=each.start or asked.start,
        )
        name = each.name or f"scenario {number}"
        views.append(View(name, each.weight, request, f"{name}: " if asked.scenarios else ""))
    return views


def read_views(fitted: Fitted, views: list[View]) -> list[View]:
    """With their scenarios read. One that the model cannot take is refused."""
    read = []
    for view in views:
        with view.named_in_errors():
            futures = Futures(fitted, view.request, 1)
            if futures.scenario is not None:
                check_reach(fitted, futures.scenario)
        request = view.request.model_copy(update={"scenario": futures.scenario})
        read.append(replace(view, request=request))
    return read


def outlook(fitted: Fitted, risks: Risks, view: View, horizon: int) -> Outlook:
    with view.named_in_errors():
        futures = Futures(fitted, view.request, horizon)
        assessment = assess(
            fitted, view.request, _judged_over(futures), risks.cells, lead=view.lead
        )
    found = by_period(risks, futures)
    return Outlook(
        found, assessment.details, [*futures.warnings, *found.warnings, *assessment.warnings]
    )


def _judged_over(futures: Futures) -> int:
    """Until a year after the scenario: over a long life, any response would look weak."""
    if futures.scenario is None:
        return futures.horizon
    length = futures.scenario["period"].max() - futures.future.periods.start + 1
    return int(min(futures.horizon, length + futures.fitted.design.frequency.per_year))
