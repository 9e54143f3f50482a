"""Fitting a model, keeping it up to date and moving it between installations."""

from typing import Any

from creditcycle_client.answers import Answer
from creditcycle_client.areas.area import Area, Named, Options
from creditcycle_client.connection import id_of, route
from creditcycle_client.jobs import Job
from creditcycle_client.tables import Tables, send_tables, with_fields


class Models(Area):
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

    def prune(self, model: Named, *, before: int) -> Answer:
        """Delete a model's revisions before this one, but for those that a job still needs."""
        return self._connection.change("POST", route("models", model, "prune"), {"before": before})
