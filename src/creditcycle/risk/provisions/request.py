"""What a provision run is asked."""

from typing import Any, Self

from pydantic import model_validator

from creditcycle.errors import listing
from creditcycle.risk.provisions.scenarios import WeightedSimulation, views_of
from creditcycle.risk.provisions.staging import Staging


class ProvisionRequest(WeightedSimulation):
    """A portfolio's provisions, and how they have moved."""

    staging: Staging | None = None
    """The rules for loans that have no `stage`: `past_due_days`, `default_days`, `relative`,
    `absolute`, `thresholds`, `annualised` and `low_risk_pd`."""
    previous: Any = None
    """An earlier run, from which to explain the movement."""

    @model_validator(mode="after")
    def _has_distinct_names(self) -> Self:
        names = [view.name for view in views_of(self)]
        if repeated := {name for name in names if names.count(name) > 1}:
            raise ValueError(f"several scenarios are called {listing(sorted(repeated))}")
        return self
