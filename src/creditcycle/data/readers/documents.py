"""Sources that name their columns and type their values: JSON, Parquet, rows and data frames."""

import io
import json
import re
from collections.abc import Mapping, Sequence
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from creditcycle.data import limits
from creditcycle.data.readers.column import NULL, CellGrid, SheetColumn
from creditcycle.errors import InputError

_PERIOD_CODES = {"M": "M", "Q": "Q", "Y": "Y", "A": "Y", "D": "D"}


def read_rows(rows: Sequence[Mapping[str, Any]]) -> CellGrid:
    keys = list(dict.fromkeys(key for row in rows for key in row))
    limits.check_size(len(rows), len(keys))
    columns = [SheetColumn.of_values([row.get(key, "") for row in rows], NULL) for key in keys]
    return CellGrid(columns, _names(keys), {"format": "json"})


def read_frame(frame: pd.DataFrame) -> CellGrid:
    dated = isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex)
    unused = [name for name in frame.index.names if name and name not in frame.columns]
    if unused or (dated and "period" not in frame.columns):
        frame = frame.reset_index(unused or None, names=None if unused else "period")
    limits.check_size(*frame.shape)
    columns = [_of_series(series) for _, series in frame.items()]
    return CellGrid(columns, _names(list(frame.columns)), {"format": "data frame"})


def _of_series(series: pd.Series) -> SheetColumn:
    if series.dtype == "str" or series.dtype.kind in "iufM":
        return SheetColumn.of_arrow(pa.array(series))
    return SheetColumn.of_values(series.tolist())


def _names(keys: Sequence[Any]) -> list[str]:
    flat = [".".join(map(str, key)) if isinstance(key, tuple) else key for key in keys]
    return SheetColumn.of_values(flat).lines(slice(None))


def starts_like_json(start: str) -> bool:
    return re.match(r'\s*(?:(?://|```).*\s*)?(\{\s*["}]|\[\s*[\[\]{])', start) is not None


def read_json(text: str) -> CellGrid:
    """A list of rows, alone, wrapped or one a line; an object of columns; or a list of lists."""
    values = sum(text.count(mark) for mark in ",[{")
    limits.within(values, limits.DOCUMENT_VALUES, "values in a JSON document")
    document = _parse(re.sub(r"\A\s*(?://|```).*", "", text).rstrip().removesuffix("```"))
    if isinstance(document, dict):
        document = _unwrapped(document)
    if isinstance(document, list) and all(isinstance(row, dict) for row in document):
        return read_rows(document)
    if isinstance(document, list) and all(isinstance(row, list) for row in document):
        width = max(map(len, document))
        limits.check_size(len(document), width)
        fields = ([row[k] if k < len(row) else "" for row in document] for k in range(width))
        return CellGrid(
            [SheetColumn.of_values(field, NULL) for field in fields], found={"format": "json"}
        )
    raise InputError('Its JSON is not a table. Write a list of rows: [{"period": "2010", ...}].')


def _parse(text: str) -> Any:
    try:
        try:
            return json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            lines = filter(str.strip, re.split(r"[\r\n]", text))
            return json.loads(f"[{','.join(lines)}]")
    except (ValueError, RecursionError) as error:
        raise InputError(f"It is not valid JSON: {error}.") from None


def _unwrapped(document: dict[str, Any]) -> Any:
    members = list(document.values())
    if isinstance(document.get("columns"), list) and isinstance(document.get("data"), list):
        return [document["columns"], *document["data"]]
    tables = [m for m in members if isinstance(m, list) and m and isinstance(m[0], dict)]
    if tables:
        return document.get("rows", tables[0] if len(tables) == 1 else None)
    if all(isinstance(m, list) and len(m) == len(members[0]) for m in members):
        return [list(document), *map(list, zip(*members, strict=True))]
    if all(isinstance(member, dict) for member in members):
        index = list(dict.fromkeys(key for member in members for key in member))
        limits.check_size(len(index), len(members))
        rows = [[key, *(member.get(key, "") for member in members)] for key in index]
        return [["", *document], *rows]
    return [document]


def read_parquet(stream: IO[bytes]) -> CellGrid:
    size = stream.seek(0, io.SEEK_END)
    try:
        metadata = pyarrow.parquet.read_metadata(stream)
        limits.check_size(metadata.num_rows, metadata.num_columns)
        groups = map(metadata.row_group, range(metadata.num_row_groups))
        limits.check_expansion(size, sum(group.total_byte_size for group in groups))
        schema = metadata.schema.to_arrow_schema()
        if nested := [field.name for field in schema if pa.types.is_nested(field.type)]:
            raise InputError(f"Its column {nested[0]!r} holds lists or objects.")
        # Read as dictionaries, a text that millions of rows share is held once.
        file = pyarrow.parquet.ParquetFile(stream, read_dictionary=schema.names)
        table = file.read(use_threads=False)
        named = zip(table.schema, table.columns, strict=True)
        columns = [_of_parquet(field, column) for field, column in named]
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError):
        raise InputError("It is a damaged or incomplete Parquet file.") from None
    names = ["" if name.startswith("__index_level_") else name for name in table.column_names]
    return CellGrid(columns, _names(names), {"format": "parquet"})


def _of_parquet(field: pa.Field, column: pa.ChunkedArray) -> SheetColumn:
    """Periods from pandas are stored as counts since 1970, with their length in the metadata."""
    extension = (field.metadata or {}).get(b"ARROW:extension:metadata", b"")
    length = getattr(field.type, "freq", None) or re.sub(r'.*"freq": *"', "", extension.decode())
    if length[:1] not in _PERIOD_CODES:
        return SheetColumn.of_arrow(column)
    counts = getattr(array := column.combine_chunks(), "storage", array)
    ordinals = counts.fill_null(np.iinfo(np.int64).min).to_numpy()
    return _of_series(
        pd.Series(pd.PeriodIndex.from_ordinals(ordinals, freq=_PERIOD_CODES[length[0]]))
    )
