"""Simulations of a portfolio's loss."""

from collections.abc import Mapping, Sequence
from typing import Any

from creditcycle_client.areas.area import Area, Fields, Named, given
from creditcycle_client.jobs import Job
from creditcycle_client.tables import Source


class Losses(Area):
    def simulate(
        self,
        model: Named,
        portfolio: "Named | Source",
        *,
        horizons: Sequence[int] | None = None,
        levels: Sequence[float] | None = None,
        contributions: Fields | None = None,
        method: str | None = None,
        discount_rate: float | None = None,
        spreads: Mapping[str, float] | None = None,
        drives_factors: bool | None = None,
        start: Fields | None = None,
        scenario: "Source | None" = None,
        scenario_options: Fields | None = None,
        paths: int | None = None,
        seed: int | None = None,
        parameters: str | None = None,
        name: str | None = None,
        revision: int | None = None,
        **more: Any,
    ) -> Job:
        """The distribution of a portfolio's loss. A file is stored as a portfolio first.
        `help(creditcycle.simulate_losses)` explains the options.

        >>> client.simulate(model, "loans.csv", levels=[0.99]).wait()
        """
        return self._question(given(locals())).start("loss-simulations")

    def reverse_stress_test(
        self,
        model: Named,
        portfolio: "Named | Source",
        *,
        loss: float,
        horizon: int | None = None,
        discount_rate: float | None = None,
        paths: int | None = None,
        seed: int | None = None,
        parameters: str | None = None,
        name: str | None = None,
        revision: int | None = None,
        **more: Any,
    ) -> Job:
        """How likely a loss is, and what would lead to it. `help(creditcycle.reverse_stress_test)`
        explains the options.

        >>> client.reverse_stress_test(model, "loans.csv", loss=5e7).wait()["probability"]
        """
        return self._question(given(locals())).start("reverse-stress-tests")

    def impulse_responses(
        self,
        model: Named,
        portfolio: "Named | Source | None" = None,
        *,
        horizon: int | None = None,
        size: float | None = None,
        factors: Sequence[str] | None = None,
        levels: Sequence[float] | None = None,
        drives_factors: bool | None = None,
        start: Fields | None = None,
        paths: int | None = None,
        seed: int | None = None,
        parameters: str | None = None,
        name: str | None = None,
        revision: int | None = None,
        **more: Any,
    ) -> Job:
        """The responses to a shock in each factor. `help(creditcycle.impulse_responses)` explains
        the options.

        >>> client.impulse_responses(model, horizon=24).wait()
        """
        return self._question(given(locals())).start("impulse-responses")
