"""Whether a model can be trusted."""

from collections.abc import Mapping, Sequence
from typing import Any

from creditcycle_client.answers import Answer
from creditcycle_client.areas.area import Area, Fields, Named, given
from creditcycle_client.connection import id_of
from creditcycle_client.jobs import Job


class Validation(Area):
    def diagnostics(
        self,
        model: Named,
        *,
        first: str | None = None,
        to: str | None = None,
        by: Sequence[str] | None = None,
        group: Sequence[str] | None = None,
        lags: int | None = None,
        seed: int | None = None,
        revision: int | None = None,
        **more: Any,
    ) -> Answer:
        """Tests of the one-step errors. `help(creditcycle.diagnostics)` explains the options.

        >>> client.diagnostics(model, by=["rating"])
        """
        query = given(locals())
        query.setdefault("from", query.pop("first", None))
        return self._read("diagnostics", query)

    def importance_weights(
        self,
        model: Named,
        *,
        draws: int | None = None,
        largest: int | None = None,
        seed: int | None = None,
        revision: int | None = None,
        **more: Any,
    ) -> Answer:
        """Tests of whether the importance weights have a variance.

        `help(creditcycle.importance_weights)` explains the options.

        >>> client.importance_weights(model, draws=20_000)
        """
        return self._read("importance-weights", given(locals()))

    def backtest(
        self,
        panel: Named,
        specs: Mapping[str, Any] | None = None,
        *,
        origins: Fields | None = None,
        horizon: int | None = None,
        benchmark: str | None = None,
        subsets: Fields | None = None,
        by: Sequence[str | Sequence[str]] | None = None,
        level: float | None = None,
        conditional: bool | None = None,
        paths: int | None = None,
        seed: int | None = None,
        parameters: str | None = None,
        **more: Any,
    ) -> Job:
        """Refit and score specs, or the recommended model. It needs `origins` and `horizon`.
        `help(creditcycle.backtest)` explains the options.

        >>> client.backtest(panel, {"frailty": spec}, origins={"from": "2005-12"}, horizon=12)
        """
        return self._submit("/v1/backtests", given(locals()) | {"panel": id_of(panel)})

    def compare(
        self,
        panel: Named,
        specs: Mapping[str, Any] | None = None,
        *,
        grid: Fields | None = None,
        **more: Any,
    ) -> Job:
        """Fit and rank specs. `help(creditcycle.compare)` explains the options.

        >>> client.compare(panel, grid={"factors": {"frailty": [0, 1, 2]}})
        """
        return self._submit("/v1/comparisons", given(locals()) | {"panel": id_of(panel)})

    def report(
        self,
        model: Named,
        *,
        backtest: str | None = None,
        revision: int | None = None,
        **more: Any,
    ) -> bytes:
        """One self-contained HTML page. `backtest` is the id of a backtest's job.

        >>> page = client.report(model)
        """
        return self._download(model, "report", backtest=backtest, revision=revision, **more)
