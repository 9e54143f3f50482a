"""The cycle as a model reads it: factors, indicators and correlations."""

from collections.abc import Sequence
from typing import Any

from creditcycle_client.answers import Answer
from creditcycle_client.areas.area import Area, Fields, Named, Where, given
from creditcycle_client.tables import Source


class Systemic(Area):
    def factors(
        self,
        model: Named,
        *,
        estimate: str | None = None,
        revision: int | None = None,
        **more: Any,
    ) -> Answer:
        """The factors through time. `estimate` is `predicted`, `filtered`, `smoothed` or `mode`.

        >>> client.factors(model, estimate="predicted")
        """
        return self._read("factors", given(locals()))

    def indicators(
        self,
        model: Named,
        *,
        where: Where | None = None,
        by: str | None = None,
        estimate: str | None = None,
        threshold: float | None = None,
        bsi_firms: int | None = None,
        revision: int | None = None,
        **more: Any,
    ) -> Answer:
        """The systemic risk indicators. `help(creditcycle.indicators)` explains the options.

        >>> client.indicators(model, where={"rating": "B"})
        """
        return self._read("indicators", given(locals()))

    def signal_sources(
        self,
        model: Named,
        *,
        where: Where | None = None,
        estimate: str | None = None,
        by_series: bool | None = None,
        revision: int | None = None,
        **more: Any,
    ) -> Answer:
        """The log-odds of default through time, by source.

        `help(creditcycle.signal_sources)` explains the options.

        >>> client.signal_sources(model, where={"rating": "B"})
        """
        return self._read("signal-sources", given(locals()))

    def asset_correlations(
        self,
        model: Named,
        *,
        where: Where | None = None,
        period: str | None = None,
        revision: int | None = None,
        **more: Any,
    ) -> Answer:
        """Each cell's asset correlations, in the long run and over the coming year.

        `help(creditcycle.asset_correlations)` explains the options.

        >>> client.asset_correlations(model, where={"rating": "B"})
        """
        return self._read("asset-correlations", given(locals()))

    def edf_components(
        self,
        model: Named,
        *,
        where: Where | None = None,
        components: int | None = None,
        revision: int | None = None,
        **more: Any,
    ) -> Answer:
        """The principal components of the EDFs.

        `help(creditcycle.edf_components)` explains the options.

        >>> client.edf_components(model, components=2)
        """
        return self._read("edf-components", given(locals()))

    def joint_failure(
        self,
        model: Named,
        *,
        thresholds: Sequence[float] | None = None,
        where: Where | None = None,
        estimate: str | None = None,
        start: Fields | None = None,
        scenario: "Source | None" = None,
        scenario_options: Fields | None = None,
        paths: int | None = None,
        seed: int | None = None,
        parameters: str | None = None,
        revision: int | None = None,
        **more: Any,
    ) -> Answer:
        """The probability that many firms fail. `help(creditcycle.joint_failure)` explains the
        options.

        >>> client.joint_failure(model, thresholds=[0.05])
        """
        return self._question(given(locals())).ask("joint-failure")
