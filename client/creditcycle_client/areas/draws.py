"""The paths behind a forecast, for a bank's own engines."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from creditcycle_client.answers import Answer
from creditcycle_client.areas.area import Area, Fields, Named, Where, given
from creditcycle_client.errors import ClientError
from creditcycle_client.tables import Source

_MEDIA_TYPES = {".csv": "text/csv", ".parquet": "application/vnd.apache.parquet"}


class Draws(Area):
    def draws(
        self,
        model: Named,
        *,
        horizons: Sequence[int] | None = None,
        where: Where | None = None,
        start: Fields | None = None,
        scenario: "Source | None" = None,
        scenario_options: Fields | None = None,
        paths: int | None = None,
        seed: int | None = None,
        parameters: str | None = None,
        revision: int | None = None,
        **more: Any,
    ) -> Answer:
        """Each path's PDs, LGDs and factors. `help(creditcycle.draws)` explains the options.

        >>> client.draws(model, horizons=[6, 12], paths=1000)
        """
        return self._question(given(locals())).ask("draws")

    def save_draws(self, model: Named, file: str | os.PathLike[str], **options: Any) -> Answer:
        """Write the draws to a .csv or .parquet file, and return their lineage and warnings. The
        options are those of `draws`.

        >>> client.save_draws(model, "draws.parquet", horizons=range(1, 13), seed=7)
        """
        path = Path(file).expanduser()
        if (media_type := _MEDIA_TYPES.get(path.suffix.lower())) is None:
            raise ClientError(f"The file's name must end in .csv or .parquet, unlike {path.name}.")
        heading, content = self._question(options | {"model": model}).download("draws", media_type)
        path.write_bytes(content)
        return heading
