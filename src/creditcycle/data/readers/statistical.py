"""The data files of Stata and SAS."""

import io
import re
import warnings
from dataclasses import replace
from typing import IO, Any

import pandas as pd

from creditcycle.data import limits
from creditcycle.data.readers.column import CellGrid
from creditcycle.data.readers.documents import read_frame
from creditcycle.errors import InputError

_STARTS = {
    "stata": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01",
    "sas7bdat": rb"\x00{12}\xc2\xea\x81\x60",
    "xport": rb"HEADER RECORD\*{7}LIB",
}
_STATA_PERIODS = {"%tm": "M", "%tq": "Q", "%ty": "Y"}


def format_of(start: bytes) -> str | None:
    return next((name for name, pattern in _STARTS.items() if re.match(pattern, start)), None)


def read(stream: IO[bytes], kind: str, encoding: str | None) -> CellGrid:
    content = io.BytesIO(stream.read())
    try:
        with warnings.catch_warnings(action="ignore"):
            frame = _stata(content) if kind == "stata" else _sas(content, kind, encoding)
    except InputError:
        raise
    except Exception:  # pandas fails on a damaged file in many ways
        maker = "Stata" if kind == "stata" else "SAS"
        raise InputError(
            f"It is a damaged or incomplete {maker} file, or of an unknown version."
        ) from None
    return replace(read_frame(frame), found={"format": kind})


def _stata(content: io.BytesIO) -> pd.DataFrame:
    """Values that have labels are read as those."""
    reader: Any
    with pd.read_stata(content, iterator=True) as reader:
        columns = len(reader.variable_labels())
        limits.check_size(reader._nobs, columns)
        frame: pd.DataFrame = reader.read()
        # pandas gives a quarter as its first day, which a monthly panel takes for a month.
        for name, shown in zip(frame, reader._fmtlist, strict=True):
            if (length := _STATA_PERIODS.get(shown[:3])) and frame[name].dtype.kind == "M":
                frame[name] = frame[name].dt.to_period(length)
    return frame


def _sas(content: io.BytesIO, kind: Any, encoding: str | None) -> pd.DataFrame:
    size, usual = len(content.getbuffer()), "infer" if kind == "sas7bdat" else "cp1252"
    reader: Any
    with pd.read_sas(content, format=kind, encoding=encoding or usual, iterator=True) as reader:
        if kind == "xport":
            limits.check_size(reader.nobs, len(reader.fields))
        else:
            limits.check_size(reader.row_count, reader.column_count)
            limits.check_expansion(size, reader.row_count * reader.row_length)
        frame: pd.DataFrame = reader.read()
    # pandas reads a transport file's 0 as the least number that it can hold.
    for name, column in frame.select_dtypes("float").items():
        frame[name] = column.mask(column.abs() < 1e-78, 0.0)
    return frame
