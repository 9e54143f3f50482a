"""A panel or portfolio as bytes: a zip of a JSON manifest and one Arrow IPC stream a table."""

import io
import json
import zipfile
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from creditcycle.data.macro.recipes import RawSeries
from creditcycle.errors import InputError

FORMAT_VERSION = 1


def pack(
    manifest: Mapping[str, Any], frames: Mapping[str, pd.DataFrame], noun: str = "panel"
) -> bytes:
    stored = io.BytesIO()
    with zipfile.ZipFile(stored, "w") as archive:
        # A ZipInfo has a fixed date, so that the same panel gives the same bytes.
        document = {"format_version": FORMAT_VERSION, "frames": list(frames), **manifest}
        archive.writestr(
            zipfile.ZipInfo(f"{noun}.json"), json.dumps(document), zipfile.ZIP_DEFLATED
        )
        for name, rows in frames.items():
            table = pa.Table.from_pandas(rows, preserve_index=False, nthreads=1)
            table, sink = table.replace_schema_metadata(), pa.BufferOutputStream()
            options = pa.ipc.IpcWriteOptions(compression="zstd", use_threads=False)
            with pa.ipc.new_stream(sink, table.schema, options=options) as writer:
                writer.write_table(table)
            archive.writestr(zipfile.ZipInfo(f"{name}.arrows"), sink.getvalue().to_pybytes())
    return stored.getvalue()


def unpack(stored: bytes, noun: str = "panel") -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    try:
        with zipfile.ZipFile(io.BytesIO(stored)) as archive:
            manifest = json.loads(archive.read(f"{noun}.json"))
            if manifest["format_version"] != FORMAT_VERSION:
                raise InputError(
                    f"This {noun} is stored in format {manifest['format_version']}, and this "
                    f"version of creditcycle reads format {FORMAT_VERSION}. Upgrade it."
                )
            streams = {name: archive.read(f"{name}.arrows") for name in manifest["frames"]}
    except (zipfile.BadZipFile, KeyError, json.JSONDecodeError):
        raise InputError(f"These bytes are not a stored {noun}, or are damaged.") from None
    return manifest, {name: _frame(stream) for name, stream in streams.items()}


def _frame(stream: bytes) -> pd.DataFrame:
    rows = pa.ipc.open_stream(stream).read_all().to_pandas(use_threads=False)
    for name, column in rows.select_dtypes("category").items():
        rows[name] = column.cat.rename_categories(column.cat.categories.astype("str"))
    return rows


def raw_frame(raw: Mapping[str, RawSeries]) -> tuple[list[list[Any]], pd.DataFrame]:
    """All raw series end to end, and the name, spacing and length of each."""
    days = np.concatenate([np.zeros(0, np.int64), *(series.days for series in raw.values())])
    values = np.concatenate([np.zeros(0), *(series.values for series in raw.values())])
    index = [[name, series.spacing, len(series.days)] for name, series in raw.items()]
    return index, pd.DataFrame({"day": days, "value": values})


def raw_series(index: list[list[Any]], rows: pd.DataFrame) -> dict[str, RawSeries]:
    days, values = rows["day"].to_numpy(), rows["value"].to_numpy()
    ends = np.cumsum([length for _, _, length in index], dtype=int)
    return {
        name: RawSeries(days[end - length : end], values[end - length : end], spacing)
        for (name, spacing, length), end in zip(index, ends, strict=True)
    }
