"""What moved a model's figures between two revisions."""

from typing import Any

from creditcycle_client.answers import Answer
from creditcycle_client.areas.area import Area, Named, Where, given


class Changes(Area):
    def changes(
        self,
        model: Named,
        *,
        from_revision: int | None = None,
        revision: int | None = None,
        where: Where | None = None,
        horizon: int | None = None,
        threshold: float | None = None,
        bsi_firms: int | None = None,
        paths: int | None = None,
        seed: int | None = None,
        parameters: str | None = None,
        **more: Any,
    ) -> Answer:
        """The move in each indicator and PD from `from_revision` to `revision`, by source. They are
        by default the last two. `help(creditcycle.changes)` explains the other options.

        >>> client.changes(model, where={"rating": "B"})
        """
        query = given(locals())
        revisions = {"from": query.pop("from_revision"), "to": query.pop("revision")}
        return self._read("changes", revisions | query)
