"""Alerts, events and webhooks. `list`, `get` and `delete` take `alerts` and `webhooks` too."""

from collections.abc import Iterator, Sequence
from time import sleep
from typing import Any

from creditcycle_client.answers import Answer
from creditcycle_client.areas.area import Area, Named, Where, given
from creditcycle_client.connection import id_of, route
from creditcycle_client.tables import with_fields


class Monitoring(Area):
    def create_alert(
        self,
        model: Named,
        figure: str,
        *,
        above: float | None = None,
        below: float | None = None,
        where: Where | None = None,
        horizon: int | None = None,
        name: str | None = None,
        **more: Any,
    ) -> Answer:
        """Watch `pd`, or a field of the indicators. An alert on an alias follows the alias.

        >>> client.create_alert("production", "pd", where={"rating": "B"}, above=0.05)
        """
        fields = given(locals()) | {"model": id_of(model)}
        return self._connection.change("POST", "/v1/alerts", with_fields(None, fields))

    def events(
        self,
        *,
        type: str | Sequence[str] | None = None,
        after: str | None = None,
        limit: int | None = None,
        **more: Any,
    ) -> Answer:
        """The latest events. With `after`, an earlier answer's `next_after` or "0", they are those
        that followed, oldest first.

        >>> client.events(type="alert.raised")
        """
        return self._connection.get("/v1/events", given(locals()))

    def follow_events(
        self, *, type: str | Sequence[str] | None = None, after: str | None = None, every: float = 1
    ) -> Iterator[Answer]:
        """Each event from now on, or from `after`, without end. It asks `every` so many seconds.

        >>> for event in client.follow_events(type=["alert.raised", "alert.cleared"]): ...
        """

        def following(after: str) -> Iterator[Answer]:
            while True:
                page = self.events(type=type, after=after)
                yield from map(Answer, page["rows"])
                after = page["next_after"]
                sleep(0 if page["next_cursor"] else every)

        return following(self.events(limit=1)["next_after"] if after is None else after)

    def create_webhook(
        self, url: str, types: str | Sequence[str], *, name: str | None = None, **more: Any
    ) -> Answer:
        """Have events posted to a URL. Keep the answer's `secret`, which is never shown again.

        >>> client.create_webhook("https://hooks.bank.example/credit", ["alert.raised"])
        """
        fields = given(locals()) | {"types": [types] if isinstance(types, str) else list(types)}
        while True:
            webhook = self._connection.change("POST", "/v1/webhooks", fields)
            if webhook["secret"]:
                return webhook
            # The answer that held the secret was lost, and a retry is not told it.
            self._connection.send("DELETE", route("webhooks", webhook))

    def deliveries(
        self, webhook: Named, *, status: str | None = None, limit: int | None = None, **more: Any
    ) -> Answer:
        """A webhook's latest deliveries, each with its `attempts`. `status` is `pending`,
        `delivered` or `failed`."""
        query = {"status": status, "limit": limit, **more}
        return self._connection.get(route("webhooks", webhook, "deliveries"), query)
