"""Files, data frames and rows, as the parts of a request. The service does all the reading."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, TypeAlias

from creditcycle_client.answers import Answer
from creditcycle_client.connection import Connection
from creditcycle_client.encoding import to_json

if TYPE_CHECKING:
    import pandas as pd

Rows: TypeAlias = "pd.DataFrame | Sequence[Mapping[str, Any]]"
Source: TypeAlias = "str | os.PathLike[str] | Rows"
Tables: TypeAlias = "Mapping[str, Source | Sequence[Source]]"


def send_tables(
    connection: Connection,
    path: str,
    tables: Tables,
    options: Mapping[str, Any],
    query: Mapping[str, Any] | None = None,
) -> Answer:
    """As JSON if all tables are lists of rows, and else as a form."""
    if all(map(_is_rows, tables.values())):
        rows = {name: rows_of(table) for name, table in tables.items()}
        return connection.change("POST", path, {**options, "tables": rows}, query)
    with _form(tables, options) as parts:
        return connection.upload(path, parts, query)


def send_portfolio(
    connection: Connection,
    source: Source,
    options: Mapping[str, Any],
    path: str = "/v1/portfolios",
    query: Mapping[str, Any] | None = None,
) -> Answer:
    with _form({"portfolio": source}, options) as parts:
        return connection.upload(path, parts, query)


def rows_of(table: Any) -> list[dict[str, Any]]:
    """NaN is left out rather than sent as null, since in an update null removes a value."""
    if hasattr(table, "to_bytes"):  # the library's Portfolio
        table = table.rows.reset_index(drop=True)
    if not _is_frame(table):
        return [{k: v for k, v in row.items() if not _is_nan(v)} for row in table]
    frame = _plain_frame(table)
    rows, known = frame.to_dict("records"), frame.notna().to_numpy()
    if known.all():
        return rows
    return [
        {name: value for (name, value), keep in zip(row.items(), kept, strict=True) if keep}
        for row, kept in zip(rows, known, strict=True)
    ]


def is_file(source: object) -> bool:
    return isinstance(source, str | os.PathLike)


def with_fields(options: Any, fields: Mapping[str, Any]) -> dict[str, Any]:
    """Options given as a mapping or as the library's record, and keywords that add to them."""
    if hasattr(options, "model_dump"):
        options = options.model_dump(mode="json", by_alias=True, exclude_unset=True)
    return {**(options or {}), **{k: v for k, v in fields.items() if v is not None}}


@contextmanager
def _form(tables: Tables, options: Mapping[str, Any]) -> Iterator[list[Any]]:
    """Its parts. Files are streamed, so their size costs no memory."""
    with ExitStack() as opened:
        parts: list[Any] = [("options", (None, to_json(options), "application/json"))]
        for name, table in tables.items():
            parts += [(name, _file(name, source, opened)) for source in _sources(table)]
        yield parts


def _sources(table: Any) -> Iterable[Any]:
    return [table] if is_file(table) or _is_frame(table) or _is_rows(table) else table


def _file(table: str, source: Any, opened: ExitStack) -> tuple[str, IO[bytes] | bytes]:
    if is_file(source):
        path = Path(source).expanduser()
        if path.is_file():
            return path.name, opened.enter_context(path.open("rb"))
        # A retry must send the same bytes, and a pipe gives them only once.
        return path.name, path.read_bytes()
    if _is_frame(source) and find_spec("pyarrow"):
        # Parquet keeps every digit and each column's type, so nothing is left to be guessed.
        return f"{table}.parquet", _plain_frame(source).to_parquet(index=False)
    return f"{table}.json", to_json(rows_of(source))


def _plain_frame(frame: "pd.DataFrame") -> "pd.DataFrame":
    """With a named or dated index as columns, and pandas' own types as text."""
    if any(frame.index.names):
        frame = frame.reset_index()
    elif frame.index.inferred_type in ("datetime64", "period", "date"):
        frame = frame.reset_index(names="period")
    frame = frame.rename(columns=str)
    texts = {name: "str" for name, kind in frame.dtypes.items() if kind.kind == "O"}
    return frame.astype(texts).mask(frame.isna())  # pandas 2 turns a missing value into "None"


def _is_frame(source: object) -> bool:
    return hasattr(source, "to_parquet")


def _is_rows(source: object) -> bool:
    return isinstance(source, list | tuple) and all(isinstance(row, Mapping) for row in source)


def _is_nan(value: object) -> bool:
    return isinstance(value, float) and value != value
