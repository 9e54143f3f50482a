"""A question to a model, with the files that it names turned into what the service takes."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from creditcycle_client.answers import Answer, with_warnings
from creditcycle_client.connection import Connection, route
from creditcycle_client.errors import RefusedError
from creditcycle_client.jobs import Job
from creditcycle_client.tables import is_file, rows_of, send_portfolio, send_tables, with_fields


class Question:
    """What the reading of its files warned of joins the warnings of its answer."""

    def __init__(self, connection: Connection, model: Any, fields: Mapping[str, Any]) -> None:
        self._connection, self._model = connection, model
        self._warnings: list[dict[str, str]] = []
        body = self._body = with_fields(None, fields)
        self._query = {"revision": body.pop("revision", None)}
        for view in (body, *self._own_scenarios()):
            if view.get("scenario") is not None:
                view |= self._scenario(view["scenario"], view.get("scenario_options"))
        if "exposures" in body:
            options = body.pop("exposure_options", None)
            body["exposures"] = self._exposures(body["exposures"], options)
        if "portfolio" in body:
            body["portfolio"] = self._portfolio(body["portfolio"])

    def ask(self, step: str) -> Answer:
        return with_warnings(self._send(step), self._warnings)

    def start(self, step: str) -> Job:
        return Job(self._connection, self._send(step).id, self._warnings)

    def _send(self, step: str) -> Answer:
        path = route("models", self._model, step)
        return self._connection.change("POST", path, self._body, self._query)

    def _own_scenarios(self) -> list[dict[str, Any]]:
        """The weighted scenarios of an expected credit loss, copied so that they can be changed."""
        if "scenarios" in self._body:
            self._body["scenarios"] = [dict(each) for each in self._body["scenarios"]]
        return self._body.get("scenarios", [])

    def _scenario(self, given: Any, options: Any) -> dict[str, Any]:
        if not is_file(given):
            return {"scenario": rows_of(given)}
        # Only the service has the panel's recipe and history, which raw levels need.
        path, options = route("models", self._model, "scenarios"), with_fields(options, {})
        read = send_tables(self._connection, path, {"macro": given}, options, self._query)
        self._warnings += read.warnings
        return {"scenario": read["rows"], "scenario_options": read["scenario_options"]}

    def _exposures(self, given: Any, options: Any) -> list[dict[str, Any]]:
        if not is_file(given):
            return rows_of(given)
        # Scoring stores nothing and needs only a reader's key, so the file is read here.
        from creditcycle import InputError, read_portfolio

        path = Path(given).expanduser()
        path.stat()  # a missing file raises what it does everywhere else in the client
        try:
            read = read_portfolio(path, options)
        except InputError as error:
            problems = [asdict(problem) for problem in error.problems]
            raise RefusedError({"status": 422, "detail": str(error), "errors": problems}) from None
        self._warnings += map(asdict, read.warnings)
        return rows_of(read.rows.reset_index(drop=True))

    def _portfolio(self, given: Any) -> Any:
        if isinstance(given, Answer):
            return given.id
        if not is_file(given):
            return rows_of(given)
        if isinstance(given, str) and given.startswith("portfolio_") and not Path(given).exists():
            return given
        stored = send_portfolio(self._connection, given, {"name": Path(given).name})
        self._warnings += stored.warnings
        return stored.id


def as_query(fields: Mapping[str, Any]) -> dict[str, Any]:
    """A list repeats its parameter, and a mapping gives one `name=level` for each level."""

    def values(given: Any) -> list[Any]:
        if isinstance(given, Mapping):
            return [f"{name}={level}" for name, levels in given.items() for level in values(levels)]
        return (
            list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        )

    return {name: values(given) for name, given in fields.items() if given is not None}
