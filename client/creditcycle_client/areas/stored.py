"""Finding and deleting what the service holds."""

from typing import Any, Literal, TypeAlias

from creditcycle_client.answers import Answer
from creditcycle_client.areas.area import Area, Named
from creditcycle_client.connection import route
from creditcycle_client.jobs import Job
from creditcycle_client.tables import with_fields

_LARGEST_PAGE = 1000

Collection: TypeAlias = Literal[
    "panels", "models", "portfolios", "jobs", "aliases", "alerts", "webhooks"
]


class Stored(Area):
    def job(self, id: str) -> Job:
        """A job that was started earlier, or by someone else."""
        return Job(self._connection, id)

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

    def delete(self, collection: Collection, name: Named) -> None:
        """Refused while something else uses it."""
        self._connection.send("DELETE", route(collection, name))
