"""The whole job, a method a step. Keywords are the fields of the route's request."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, Literal, Self, TypeAlias

from creditcycle_client.answers import Answer
from creditcycle_client.connection import Connection, id_of, route
from creditcycle_client.errors import ClientError
from creditcycle_client.jobs import Job
from creditcycle_client.questions import Question, as_query
from creditcycle_client.tables import Source, Tables, send_portfolio, send_tables, with_fields

DEFAULT_URL = "http://127.0.0.1:8000"
_LARGEST_PAGE = 1000

Named: TypeAlias = str | Answer
"""An id, a model's alias, or an answer that has an id."""
Fields: TypeAlias = Mapping[str, Any]
Options: TypeAlias = Fields | None
Where: TypeAlias = Fields | str | Sequence[str]
Collection: TypeAlias = Literal["panels", "models", "portfolios", "jobs", "aliases"]


class Client:
    """`url` and `key` default to CREDITCYCLE_URL and CREDITCYCLE_API_KEY.

    A request that gets no answer, or 429, 502, 503 or 504, is tried `retries` more times. It keeps
    its idempotency key, so nothing is ever stored twice.

    An option left at None takes the service's default. `revision` asks an earlier revision of a
    model, and a `scenario` is a path, a data frame or a list of rows. Other keywords are sent as
    they are: a later service may know them, and it suggests the right name for a misspelt one.
    """

    def __init__(
        self,
        url: str | None = None,
        key: str | None = None,
        *,
        timeout: float = 600,
        retries: int = 4,
    ) -> None:
        key = (key or os.environ.get("CREDITCYCLE_API_KEY", "")).strip()
        if not key:
            raise ClientError("There is no API key: set CREDITCYCLE_API_KEY.")
        url = url or os.environ.get("CREDITCYCLE_URL") or DEFAULT_URL
        self._connection = Connection(url, key, timeout=timeout, retries=max(retries, 0))

    # Data

    def upload(
        self, tables: Tables, options: Options = None, *, dry_run: bool = False, **fields: Any
    ) -> Answer:
        """Store a panel. A table is a path, a data frame, a list of rows, or a list of those.

        `options` and further keywords are the fields of `creditcycle.PanelOptions`.
        """
        query = {"dry_run": dry_run or None}
        options = with_fields(options, fields)
        return send_tables(self._connection, "/v1/panels", tables, options, query)

    def table(self, panel: Named, table: str) -> Answer:
        """A panel's tidy rows, as they were understood."""
        return self._connection.get(route("panels", panel, "tables", table))

    def upload_portfolio(self, source: Source, options: Options = None, **fields: Any) -> Answer:
        """Store loans for simulations, from a path, a data frame or a list of rows.

        `options` and further keywords are the fields of `creditcycle.PortfolioOptions`.
        """
        return send_portfolio(self._connection, source, with_fields(options, fields))

    # Models

    def fit(self, panel: Named, spec: Any = None, *, name: str | None = None) -> Job:
        """With no spec, the recommended model. The job's result is the model."""
        return self._submit("/v1/models", {"panel": id_of(panel), "spec": spec, "name": name})

    def model(self, model: Named, *, revision: int | None = None) -> Answer:
        """The spec, `fit` and warnings. `frame("parameters")` has the estimates."""
        return self._connection.get(route("models", model), {"revision": revision})

    def update(
        self, model: Named, tables: Tables, options: Options = None, **fields: Any
    ) -> Answer:
        """New periods, late data or corrections. In a list of rows, None removes a value."""
        path = route("models", model, "observations")
        return send_tables(self._connection, path, tables, with_fields(options, fields))

    def set_alias(self, name: str, model: Named, *, previous: Named | None = None) -> Answer:
        """With `previous`, the alias moves only if it names that model now."""
        body = {"model": id_of(model), "previous": previous and id_of(previous)}
        return self._connection.change("PUT", route("aliases", name), body)

    def export(self, model: Named, *, revision: int | None = None) -> bytes:
        """The model and its data as JSON, which `import_model` takes on any installation."""
        return self._download(model, "export", revision=revision)

    def import_model(self, exported: bytes) -> Answer:
        return self._connection.change("POST", "/v1/models/import", exported)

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

    # What a model answers at once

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
        return self._read("factors", _given(locals()))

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
        return self._read("indicators", _given(locals()))

    def signal_sources(
        self,
        model: Named,
        *,
        where: Where | None = None,
        estimate: str | None = None,
        revision: int | None = None,
        **more: Any,
    ) -> Answer:
        """The log-odds of default through time, by source.

        `help(creditcycle.signal_sources)` explains the options.

        >>> client.signal_sources(model, where={"rating": "B"})
        """
        return self._read("signal-sources", _given(locals()))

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
        return self._read("asset-correlations", _given(locals()))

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
        return self._read("edf-components", _given(locals()))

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
        return self._read("importance-weights", _given(locals()))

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
        query = _given(locals())
        query.setdefault("from", query.pop("first", None))
        return self._read("diagnostics", query)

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
        return self._question(_given(locals())).ask("forecast")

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
        return self._question(_given(locals())).ask("transition-matrix")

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
        return self._question(_given(locals())).ask("macro-forecast")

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
        return self._question(_given(locals())).ask("joint-failure")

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
        return self._question(_given(locals())).ask("scores")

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
        return self._question(_given(locals())).ask("expected-credit-loss")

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
        return self._question(_given(locals())).ask("regulatory-capital")

    # Long work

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
        return self._question(_given(locals())).start("provision-runs")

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
        return self._question(_given(locals())).start("projections")

    def simulate(
        self,
        model: Named,
        portfolio: "Named | Source",
        *,
        horizons: Sequence[int] | None = None,
        levels: Sequence[float] | None = None,
        contributions: Fields | None = None,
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
        return self._question(_given(locals())).start("loss-simulations")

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
        return self._question(_given(locals())).start("impulse-responses")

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
        return self._submit("/v1/backtests", _given(locals()) | {"panel": id_of(panel)})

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
        return self._submit("/v1/comparisons", _given(locals()) | {"panel": id_of(panel)})

    def job(self, id: str) -> Job:
        """A job that was started earlier, or by someone else."""
        return Job(self._connection, id)

    # What is stored

    def list(
        self,
        collection: Collection,
        *,
        status: str | None = None,
        kind: str | None = None,
        model: str | None = None,
        **more: Any,
    ) -> Answer:
        """All of them, newest first. Jobs can be filtered by `status`, `kind` and `model`."""
        filters = with_fields(more, {"status": status, "kind": kind, "model": model})
        rows, page = [], {"limit": _LARGEST_PAGE}
        while True:
            answer = self._connection.get(f"/v1/{collection}", filters | page)
            rows += answer["rows"]
            if answer["next_cursor"] is None:
                return Answer({"rows": rows})
            page["cursor"] = answer["next_cursor"]

    def get(self, collection: Collection, name: Named) -> Answer:
        return self._connection.get(route(collection, name))

    def prune(self, model: Named, *, before: int) -> Answer:
        """Delete a model's revisions before this one, but for those that a job still needs."""
        return self._connection.change("POST", route("models", model, "prune"), {"before": before})

    def delete(self, collection: Collection, name: Named) -> None:
        """Refused while something else uses it."""
        self._connection.send("DELETE", route(collection, name))

    def close(self) -> None:
        self._connection.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"Client({self._connection.url!r})"

    def _submit(self, path: str, fields: Mapping[str, Any]) -> Job:
        job = self._connection.change("POST", path, with_fields(None, fields))
        return Job(self._connection, job.id)

    def _download(self, model: Named, step: str, **query: Any) -> bytes:
        return self._connection.send("GET", route("models", model, step), query).content

    def _read(self, step: str, query: dict[str, Any]) -> Answer:
        return self._connection.get(route("models", query.pop("model"), step), as_query(query))

    def _question(self, fields: dict[str, Any]) -> Question:
        return Question(self._connection, fields.pop("model"), fields)


def _given(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """A method's arguments by name, from its `locals()`."""
    named = {name: value for name, value in arguments.items() if name not in ("self", "more")}
    return named | arguments["more"]
