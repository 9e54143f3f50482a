"""The whole job, a method a step. Keywords are the fields of the route's request."""

import os
from collections.abc import Mapping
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
Options: TypeAlias = Mapping[str, Any] | None
Collection: TypeAlias = Literal["panels", "models", "portfolios", "jobs", "aliases"]


class Client:
    """`url` and `key` default to CREDITCYCLE_URL and CREDITCYCLE_API_KEY.

    A request that gets no answer, or 429, 502, 503 or 504, is tried `retries` more times. It keeps
    its idempotency key, so nothing is ever stored twice.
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
        """Store a panel. A table is a path, a data frame, a list of rows, or a list of those."""
        query = {"dry_run": dry_run or None}
        options = with_fields(options, fields)
        return send_tables(self._connection, "/v1/panels", tables, options, query)

    def table(self, panel: Named, table: str) -> Answer:
        """A panel's tidy rows, as they were understood."""
        return self._connection.get(route("panels", panel, "tables", table))

    def upload_portfolio(self, source: Source, options: Options = None, **fields: Any) -> Answer:
        """Store loans for simulations, from a path, a data frame or a list of rows."""
        return send_portfolio(self._connection, source, with_fields(options, fields))

    # Models

    def fit(self, panel: Named, spec: Any, *, name: str | None = None) -> Job:
        """The job's result is the model."""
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

    def report(self, model: Named, **query: Any) -> bytes:
        """One self-contained HTML page."""
        return self._download(model, "report", **query)

    # What a model answers at once. Each takes `revision=`.

    def factors(self, model: Named, **query: Any) -> Answer:
        return self._read(model, "factors", query)

    def indicators(self, model: Named, **query: Any) -> Answer:
        """`where={"region": "US"}` selects cells."""
        return self._read(model, "indicators", query)

    def diagnostics(self, model: Named, **query: Any) -> Answer:
        return self._read(model, "diagnostics", query)

    def forecast(self, model: Named, **fields: Any) -> Answer:
        """Here and below, `scenario` is a path, a data frame or a list of rows."""
        return self._question(model, **fields).ask("forecast")

    def transition_matrix(self, model: Named, **fields: Any) -> Answer:
        return self._question(model, **fields).ask("transition-matrix")

    def joint_failure(self, model: Named, **fields: Any) -> Answer:
        return self._question(model, **fields).ask("joint-failure")

    def score(self, model: Named, exposures: Source, **fields: Any) -> Answer:
        """`exposure_options` says how to read a file."""
        return self._question(model, exposures=exposures, **fields).ask("scores")

    def expected_credit_loss(self, model: Named, exposures: Source, **fields: Any) -> Answer:
        return self._question(model, exposures=exposures, **fields).ask("expected-credit-loss")

    # Long work

    def simulate(self, model: Named, portfolio: "Named | Source", **fields: Any) -> Job:
        """The distribution of a portfolio's loss. A file is stored as a portfolio first."""
        return self._question(model, portfolio=portfolio, **fields).start("loss-simulations")

    def impulse_responses(
        self, model: Named, portfolio: "Named | Source | None" = None, **fields: Any
    ) -> Job:
        return self._question(model, portfolio=portfolio, **fields).start("impulse-responses")

    def backtest(self, panel: Named, specs: Mapping[str, Any], **fields: Any) -> Job:
        return self._submit("/v1/backtests", {"panel": id_of(panel), "specs": specs, **fields})

    def compare(self, panel: Named, specs: Mapping[str, Any] | None = None, **fields: Any) -> Job:
        return self._submit("/v1/comparisons", {"panel": id_of(panel), "specs": specs, **fields})

    def job(self, id: str) -> Job:
        """A job that was started earlier, or by someone else."""
        return Job(self._connection, id)

    # What is stored

    def list(self, collection: Collection, **filters: Any) -> Answer:
        """All of them, newest first. Jobs can be filtered by `status`, `kind` and `model`."""
        rows, page = [], {"limit": _LARGEST_PAGE}
        while True:
            answer = self._connection.get(f"/v1/{collection}", filters | page)
            rows += answer["rows"]
            if answer["next_cursor"] is None:
                return Answer({"rows": rows})
            page["cursor"] = answer["next_cursor"]

    def get(self, collection: Collection, name: Named) -> Answer:
        return self._connection.get(route(collection, name))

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

    def _read(self, model: Named, step: str, query: Mapping[str, Any]) -> Answer:
        return self._connection.get(route("models", model, step), as_query(query))

    def _question(self, model: Named, **fields: Any) -> Question:
        return Question(self._connection, model, fields)
