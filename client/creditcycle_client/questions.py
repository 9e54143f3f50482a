"""A question to a model, with the files that it names turned into what the service takes."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from creditcycle_client.answers import Answer, with_warnings
from creditcycle_client.connection import Connection, route
from creditcycle_client.jobs import Job
from creditcycle_client.tables import (
    Source,
    is_file,
    rows_of,
    send_portfolio,
    send_tables,
    with_fields,
)


class Question:
    """What the reading of its files warned of joins the warnings of its answer."""

    def __init__(self, connection: Connection, model: Any, fields: Mapping[str, Any]) -> None:
        self._connection, self._model = connection, model
        self._warnings: list[dict[str, str]] = []
        body = self._body = with_fields(None, fields)
        self._query = {"revision": body.pop("revision", None)}
        usual = body.get("scenario_options")
        for view in (body, *self._own_scenarios()):
            if view.get("scenario") is not None:
                view |= self._scenario(view["scenario"], view.get("scenario_options", usual))
        self._file: Source | None = None
        if "portfolio" in body:
            body["portfolio"] = self._portfolio(body["portfolio"])
        if "exposures" in body:
            self._take_exposures(body.pop("exposures"))

    def ask(self, step: str) -> Answer:
        return with_warnings(self._send(step), self._warnings)

    def start(self, step: str) -> Job:
        return Job(self._connection, self._send(step).id, self._warnings)

    def download(self, step: str, media_type: str) -> tuple[Answer, bytes]:
        """The answer without its rows, and those as a file."""
        path, query = route("models", self._model, step), self._query | {"rows": False}
        heading = self._connection.change("POST", path, self._body, query)
        # An alias may move, and a model be updated, between the two requests.
        path, query = route("models", heading["model"], step), {"revision": heading["revision"]}
        content = self._connection.download(path, self._body, query, media_type)
        without_rows = Answer({name: each for name, each in heading.items() if name != "rows"})
        return with_warnings(without_rows, self._warnings), content

    def _send(self, step: str) -> Answer:
        path = route("models", self._model, step)
        if self._file is not None:
            return send_portfolio(self._connection, self._file, self._body, path, self._query)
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

    def _take_exposures(self, given: Any) -> None:
        """A file goes with the question, since storing it would need a writer's key."""
        if stored := _stored_id(given):
            self._body["portfolio"] = stored
        elif is_file(given):
            self._file = given
        else:
            self._body["exposures"] = rows_of(given)

    def _portfolio(self, given: Any) -> Any:
        if found := _stored_id(given):
            return found
        if not is_file(given):
            return rows_of(given)
        stored = send_portfolio(self._connection, given, {"name": Path(given).name})
        self._warnings += stored.warnings
        return stored.id


def _stored_id(given: Any) -> str | None:
    if isinstance(given, Answer):
        return str(given.id)
    is_id = isinstance(given, str) and given.startswith("portfolio_") and not Path(given).suffix
    return given if is_id and not Path(given).exists() else None


def as_query(fields: Mapping[str, Any]) -> dict[str, Any]:
    """A list repeats its parameter, and a mapping gives one `name=level` for each level."""

    def values(given: Any) -> list[Any]:
        if isinstance(given, Mapping):
            return [f"{name}={level}" for name, levels in given.items() for level in values(levels)]
        return (
            list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        )

    return {name: values(given) for name, given in fields.items() if given is not None}
