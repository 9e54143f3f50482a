"""Forecasts of cells and macro series, and the scores of exposures."""

from collections.abc import Sequence
from typing import Any

from creditcycle_client.answers import Answer
from creditcycle_client.areas.area import Area, Fields, Named, Where, given
from creditcycle_client.tables import Source


class Forecasts(Area):
    def forecast(
        self,
        model: Named,
        *,
        horizons: Sequence[int] | None = None,
        where: Where | None = None,
        level: float | None = None,
        start: Fields | None = None,
        scenario: "Source | None" = None,
        scenario_options: Fields | None = None,
        paths: int | None = None,
        seed: int | None = None,
        parameters: str | None = None,
        revision: int | None = None,
        **more: Any,
    ) -> Answer:
        """Each cell's PD and LGD. `help(creditcycle.forecast)` explains the options.

        >>> client.forecast(model, horizons=[12, 24])
        """
        return self._question(given(locals())).ask("forecast")

    def transition_matrix(
        self,
        model: Named,
        *,
        horizon: int | None = None,
        where: Where | None = None,
        level: float | None = None,
        start: Fields | None = None,
        scenario: "Source | None" = None,
        scenario_options: Fields | None = None,
        paths: int | None = None,
        seed: int | None = None,
        parameters: str | None = None,
        revision: int | None = None,
        **more: Any,
    ) -> Answer:
        """Where each rating will stand. `help(creditcycle.transition_matrix)` explains the options.

        >>> client.transition_matrix(model, horizon=12)
        """
        return self._question(given(locals())).ask("transition-matrix")

    def macro_forecast(
        self,
        model: Named,
        *,
        horizon: int | None = None,
        level: float | None = None,
        start: Fields | None = None,
        scenario: "Source | None" = None,
        scenario_options: Fields | None = None,
        paths: int | None = None,
        seed: int | None = None,
        parameters: str | None = None,
        revision: int | None = None,
        **more: Any,
    ) -> Answer:
        """The macro block's series, with their bands.

        `help(creditcycle.macro_forecast)` explains the options.

        >>> client.macro_forecast(model, horizon=12)
        """
        return self._question(given(locals())).ask("macro-forecast")

    def score(
        self,
        model: Named,
        exposures: "Named | Source | None" = None,
        *,
        portfolio: "Named | None" = None,
        horizon: int | None = None,
        term_structure: bool | None = None,
        explain: bool | None = None,
        exposure_options: Fields | None = None,
        start: Fields | None = None,
        scenario: "Source | None" = None,
        scenario_options: Fields | None = None,
        paths: int | None = None,
        seed: int | None = None,
        parameters: str | None = None,
        revision: int | None = None,
        **more: Any,
    ) -> Answer:
        """Each exposure's PD, LGD and expected loss. `help(creditcycle.scores)` explains the
        options. `exposures` may be a stored portfolio, or a file that `exposure_options` describe.

        >>> client.score(model, [{"rating": "BB", "ead": 1e6}], horizon=12)
        """
        return self._question(given(locals())).ask("scores")
