"""Panels and portfolios, from files, data frames or rows."""

from typing import Any

from creditcycle_client.answers import Answer
from creditcycle_client.areas.area import Area, Named, Options
from creditcycle_client.connection import route
from creditcycle_client.tables import Source, Tables, send_portfolio, send_tables, with_fields


class Uploads(Area):
    def upload(
        self, tables: Tables, options: Options = None, *, dry_run: bool = False, **fields: Any
    ) -> Answer:
        """Store a panel. A table is a path, a data frame, a list of rows, or a list of those.

        `options` and further keywords are the fields of `creditcycle.PanelOptions`.
        """
        query = {"dry_run": dry_run or None}
        options = with_fields(options, fields)
        return send_tables(self._connection, "/v1/panels", tables, options, query)

    def table(self, panel: Named, table: str) -> Answer:
        """A panel's tidy rows, as they were understood."""
        return self._connection.get(route("panels", panel, "tables", table))

    def upload_portfolio(self, source: Source, options: Options = None, **fields: Any) -> Answer:
        """Store loans for simulations, from a path, a data frame or a list of rows.

        `options` and further keywords are the fields of `creditcycle.PortfolioOptions`.
        """
        return send_portfolio(self._connection, source, with_fields(options, fields))
