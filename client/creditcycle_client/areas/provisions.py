"""Provisions, regulatory capital and their projections."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

from creditcycle_client.answers import Answer
from creditcycle_client.areas.area import Area, Fields, Named, given
from creditcycle_client.connection import id_of
from creditcycle_client.jobs import Job
from creditcycle_client.tables import Source


class Provisions(Area):
    def expected_credit_loss(
        self,
        model: Named,
        exposures: "Named | Source | None" = None,
        *,
        portfolio: "Named | None" = None,
        standard: Literal["ifrs9", "cecl"] | None = None,
        scenarios: Sequence[Fields] | None = None,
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
        """Each exposure's provision. `help(creditcycle.expected_credit_loss)` explains the options.
        `exposures` may be a stored portfolio, or a file that `exposure_options` describe.

        >>> client.expected_credit_loss(model, "loans.csv", standard="cecl")
        """
        return self._question(given(locals())).ask("expected-credit-loss")

    def regulatory_capital(
        self,
        model: Named,
        exposures: "Named | Source | None" = None,
        *,
        portfolio: "Named | None" = None,
        pd_floor: float | Mapping[str, float] | None = None,
        lgd_floor: float | Mapping[str, float] | None = None,
        scaling: float | None = None,
        compare: bool | None = None,
        exposure_options: Fields | None = None,
        paths: int | None = None,
        seed: int | None = None,
        parameters: str | None = None,
        revision: int | None = None,
        **more: Any,
    ) -> Answer:
        """Risk weights by Basel's IRB formulas, beside the model's own 99.9% loss.
        `help(creditcycle.regulatory_capital)` explains the options.

        >>> client.regulatory_capital(model, "loans.csv", pd_floor=0.0005)
        """
        return self._question(given(locals())).ask("regulatory-capital")

    def provision_run(
        self,
        model: Named,
        portfolio: "Named | Source",
        *,
        standard: Literal["ifrs9", "cecl"] | None = None,
        scenarios: Sequence[Fields] | None = None,
        staging: Fields | None = None,
        previous: str | Job | Answer | None = None,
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
        """Stage a portfolio, provide for it, and explain the movement since `previous`: an earlier
        run's job, its id or its result. `help(creditcycle.provision_run)` explains the options.

        >>> client.provision_run(model, "june.csv", previous=march).wait()
        """
        if previous is not None:
            previous = previous["job"] if isinstance(previous, Answer) else id_of(previous)
        return self._question(given(locals())).start("provision-runs")

    def projection(
        self,
        model: Named,
        portfolio: "Named | Source",
        *,
        horizon: int | None = None,
        balance_sheet: Literal["constant", "run_off"] | None = None,
        standard: Literal["ifrs9", "cecl"] | None = None,
        staging: Fields | None = None,
        pd_floor: float | Mapping[str, float] | None = None,
        lgd_floor: float | Mapping[str, float] | None = None,
        scaling: float | None = None,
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
        """A portfolio's balances, losses, provisions and risk-weighted assets, period by period. It
        needs `horizon`. `help(creditcycle.projection)` explains the options.

        >>> client.projection(model, "loans.csv", horizon=36, scenario="adverse.csv").wait()
        """
        return self._question(given(locals())).start("projections")
