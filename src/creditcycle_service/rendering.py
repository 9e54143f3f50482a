"""The library's results and errors as the bytes that we answer with."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import orjson
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from pydantic import BaseModel

from creditcycle.data.rows import numbered
from creditcycle.errors import InputError, LimitError
from creditcycle.lineage import lineage
from creditcycle.records import Result
from creditcycle_service._json_kernel import by_row
from creditcycle_service.errors import ApiError
from creditcycle_service.spreadsheets import FORMULA
from creditcycle_service.store.objects import StoredModel

_OPTIONS = orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_NON_STR_KEYS | orjson.OPT_UTC_Z
_NESTED = ("cell.", "explanation.", "explanation_se.", "factors.", "weights.")
_MOST_ERRORS = 100
_MANY_ROWS = 2_000
_CSV_ROWS_AT_ONCE = 50_000
_BYTES = pa.large_binary()


def to_json(value: Any) -> bytes:
    """JSON of plain values, records, dataclasses, arrays and data frames. NaN becomes null."""
    return orjson.dumps(value, default=_plain, option=_OPTIONS)


def _plain(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        return orjson.Fragment(_rows(value))
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json", by_alias=True)
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, np.ndarray | np.generic | pd.Series | pd.Index):
        return value.tolist()
    if value is pd.NA:
        return None
    raise TypeError(f"{type(value).__name__} has no JSON form")


def _rows(frame: pd.DataFrame) -> bytes:
    """A list of objects. Encoding by column and interleaving is many times faster than by row."""
    if frame.empty:
        return to_json([{}] * len(frame))
    fields: dict[str, Any] = {}  # a column, or the names and columns of a nested object
    for name, series in frame.items():
        column = _array(series)
        if str(name).startswith(_NESTED):
            outer, _, inner = str(name).partition(".")
            fields.setdefault(outer, []).append((inner, column))
        else:
            fields[str(name)] = column

    # Before each value stands what every row repeats, such as `,"cell":{"rating":`.
    leads, columns, text = [], [], b"{"
    for name, field in fields.items():
        members = field if isinstance(field, list) else [(name, field)]
        if field is members:
            text += to_json(name) + b":{"
        for member, column in members:
            leads.append(text + to_json(member) + b":")
            columns.append(column)
            text = b","
        if field is members:
            text = b"},"
    kind, example = _kinds_of_row(columns)
    encoded = [
        (lead, *_encoded(column, kind, example))
        for lead, column in zip(leads, columns, strict=True)
    ]
    return by_row(encoded, text[:-1] + b"}", kind)


def _array(column: pd.Series) -> np.ndarray:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biufO":
        return column.to_numpy()
    return np.fromiter(column.tolist(), object, len(column))


def _kinds_of_row(columns: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Each row's place among the first figure's values, and a row for each, if they are few."""
    first = next((column for column in columns if column.dtype == np.float64), None)
    if first is not None and len(first) >= _MANY_ROWS:
        kind, example = numbered(first)
        if 4 * len(example) < len(kind):
            return kind, example
    return np.zeros(len(columns[0]), np.intp), np.empty(0, np.intp)


def _encoded(column: np.ndarray, kind: np.ndarray, example: np.ndarray) -> tuple[bytes, bool]:
    """Its JSON, and whether that has one value a kind. The exposures of one cell, for one, share
    their PD and LGD."""
    if column.dtype == object:
        return to_json(column.tolist()), False
    if len(example) and column.dtype == np.float64:
        bits = column.view(np.uint64)  # NaN equals itself here, and −0 differs from 0
        if (bits[example][kind] == bits).all():
            return to_json(column[example]), True
    return to_json(np.ascontiguousarray(column)), False


def to_csv(frame: pd.DataFrame) -> bytes:
    """Text that a spreadsheet would run as a formula gets an apostrophe before it."""
    pieces = [_csv_lines(pd.Series([name], dtype="str") for name in frame.columns)]
    for first in range(0, len(frame), _CSV_ROWS_AT_ONCE):
        rows = frame.iloc[first : first + _CSV_ROWS_AT_ONCE]
        pieces.append(_csv_lines(column for _, column in rows.items()))
    return b"".join(pieces)


def _csv_lines(columns: Iterable[pd.Series]) -> bytes | memoryview:
    """Joined by column, as JSON is, which is several times quicker than pandas' writer."""
    cells = [_csv_cells(column) for column in columns]
    if not cells:
        return b"\r\n"
    if len(cells) == 1:  # a reader would skip an empty line
        cells = [pc.if_else(pc.equal(cells[0], b""), _bytes(b'""'), cells[0])]
    lines = pc.binary_join_element_wise(*cells, _bytes(b","))
    return _content(pc.binary_join_element_wise(lines, _bytes(b""), _bytes(b"\r\n")))


def _csv_cells(column: pd.Series) -> pa.Array:
    if column.dtype == np.float64:
        numbers = column.to_numpy()
        return pc.if_else(np.isfinite(numbers), _digits(numbers), b"")
    texts = _as_cells(column).astype("str").fillna("")
    if (needs_quotes := texts.str.contains('[",\r\n]')).any():
        texts = texts.mask(needs_quotes, '"' + texts.str.replace('"', '""') + '"')
    return pa.table({"texts": texts}).column(0).combine_chunks().cast(_BYTES)


def _digits(numbers: np.ndarray) -> pa.Array:
    """As JSON writes them."""
    listed = to_json(np.ascontiguousarray(numbers))[1:-1]
    return pc.split_pattern(pa.array([listed], _BYTES), ",").flatten()


def _bytes(text: bytes) -> pa.Scalar:
    return pa.scalar(text, _BYTES)


def _content(pieces: pa.Array) -> memoryview:
    """The bytes of all of a new array's values, end to end."""
    size = np.frombuffer(pieces.buffers()[1], np.int64)[len(pieces)]
    return memoryview(pieces.buffers()[2])[:size]


def _as_cells(column: pd.Series) -> pd.Series:
    if pd.api.types.is_float_dtype(column):
        return column.where(np.isfinite(column))
    if pd.api.types.is_numeric_dtype(column):
        return column
    if column.dtype == "str":
        return column.mask(column.str.contains(FORMULA), "'" + column)
    column = column.astype(object).map(
        lambda v: to_json(v).decode() if isinstance(v, dict | list | tuple) else v
    )
    is_text = column.map(lambda value: isinstance(value, str)).astype(bool)
    return column.mask(is_text, _as_cells(column.where(is_text).astype("str")).astype(object))


def to_parquet(frame: pd.DataFrame, heading: Mapping[str, Any]) -> bytes:
    """With the columns of CSV, and the heading as JSON under the metadata's key `creditcycle`."""
    if "cell" in frame:  # Parquet has no type for the empty object of a model with one cell.
        frame = frame.assign(cell="{}")
    table, file = pa.Table.from_pandas(frame, preserve_index=False), pa.BufferOutputStream()
    pq.write_table(table.replace_schema_metadata({"creditcycle": to_json(heading)}), file)
    return file.getvalue().to_pybytes()


def heading(stored: StoredModel, seed: int | None = None) -> dict[str, Any]:
    """What every answer from a model carries. Without a seed of its own, it has the fit's."""
    model = stored.model
    seed = model.spec.estimation.seed if seed is None else seed
    return {
        "model": stored.id,
        "revision": stored.revision,
        "last_period": model.last_period,
        "lineage": lineage(model.panel.digest, model.spec, seed),
    }


def document(result: Result, *headings: Mapping[str, Any]) -> dict[str, Any]:
    """A result's details stand beside its rows."""
    fields = {name: value for heading in headings for name, value in heading.items()}
    return {**result.details, **fields, "rows": result.rows, "warnings": result.warnings}


def refusal(error: InputError) -> ApiError:
    problems: Iterable[dict[str, Any]] = (asdict(p) for p in error.problems[:_MOST_ERRORS])
    return ApiError(413 if isinstance(error, LimitError) else 422, str(error), errors=problems)
