"""What the areas share: the connection, and the ways to call a route."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from creditcycle_client.answers import Answer
from creditcycle_client.connection import Connection, route
from creditcycle_client.jobs import Job
from creditcycle_client.questions import Question, as_query
from creditcycle_client.tables import with_fields

Named: TypeAlias = str | Answer
"""An id, a model's alias, or an answer that has an id."""
Fields: TypeAlias = Mapping[str, Any]
Options: TypeAlias = Fields | None
Where: TypeAlias = Fields | str | Sequence[str]


class Area:
    _connection: Connection

    def _submit(self, path: str, fields: Mapping[str, Any]) -> Job:
        job = self._connection.change("POST", path, with_fields(None, fields))
        return Job(self._connection, job.id)

    def _download(self, model: Named, step: str, **query: Any) -> bytes:
        return self._connection.send("GET", route("models", model, step), query).content

    def _read(self, step: str, query: dict[str, Any]) -> Answer:
        return self._connection.get(route("models", query.pop("model"), step), as_query(query))

    def _question(self, fields: dict[str, Any]) -> Question:
        return Question(self._connection, fields.pop("model"), fields)


def given(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """A method's arguments by name, from its `locals()`."""
    named = {name: value for name, value in arguments.items() if name not in ("self", "more")}
    return named | arguments["more"]
