"""The whole job, a method a step. The methods are in `areas/`."""

import os
from typing import Self

from creditcycle_client.areas.changes import Changes
from creditcycle_client.areas.draws import Draws
from creditcycle_client.areas.forecasts import Forecasts
from creditcycle_client.areas.losses import Losses
from creditcycle_client.areas.models import Models
from creditcycle_client.areas.monitoring import Monitoring
from creditcycle_client.areas.provisions import Provisions
from creditcycle_client.areas.stored import Stored
from creditcycle_client.areas.systemic import Systemic
from creditcycle_client.areas.uploads import Uploads
from creditcycle_client.areas.validation import Validation
from creditcycle_client.connection import Connection
from creditcycle_client.errors import ClientError

DEFAULT_URL = "http://127.0.0.1:8000"


class Client(
    Changes,
    Draws,
    Forecasts,
    Losses,
    Models,
    Monitoring,
    Provisions,
    Stored,
    Systemic,
    Uploads,
    Validation,
):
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

    def close(self) -> None:
        self._connection.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"Client({self._connection.url!r})"
