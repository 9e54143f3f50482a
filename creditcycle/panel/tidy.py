"""Tidy CSV files, rows and data frames."""

import io
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from creditcycle.panel.periods import Frequency
from creditcycle.records import Record


@dataclass(frozen=True)
class Upload:
    name: str
    content: bytes | Path


class PanelOptions(Record):
    name: str | None = None
    frequency: Frequency = Frequency.MONTHLY
    ratings: tuple[str, ...] = ()


def read_tidy(sources: Any, frequency: Frequency) -> pd.DataFrame:
    several = isinstance(sources, list | tuple) and not isinstance(sources[0], dict)
    rows = pd.concat([_read(source) for source in (sources if several else [sources])])
    rows["period"] = [frequency.parse(str(label)) for label in rows["period"]]
    return rows.sort_values("period", kind="stable", ignore_index=True)


def _read(source: Any) -> pd.DataFrame:
    if isinstance(source, list | pd.DataFrame):
        return pd.DataFrame(source)
    content = source.content if isinstance(source, Upload) else source
    return pd.read_csv(io.BytesIO(content) if isinstance(content, bytes) else content)
