"""The shapes shared by every request and every answer of the library."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, ValidationError

from creditcycle.errors import InputError, Notice, Problem

Floats = NDArray[np.float64]
Indices = NDArray[np.int32]
Mask = NDArray[np.bool_]


class Record(BaseModel):
    """An immutable description that is valid once built. Unknown fields are refused."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True
    )

    @classmethod
    def of(cls, given: "Self | Mapping[str, Any] | None" = None, /, **fields: Any) -> Self:
        """Build from a user's mapping and keywords, or raise an `InputError` naming each field."""
        if isinstance(given, cls) and not fields:
            return given
        try:
            return cls.model_validate({**dict(given or {}), **fields} if fields else given or {})
        except ValidationError as error:
            problems = [
                Problem(column=".".join(map(str, each["loc"])) or None, cause=each["msg"])
                for each in error.errors()
            ]
            summary = "; ".join(f"{p.column or cls.__name__}: {p.cause}" for p in problems[:5])
            raise InputError(summary, problems) from None


@dataclass(frozen=True)
class Result:
    """A table of figures. A figure that does not exist is NaN, and `warnings` says why.

    `details` holds what is not a row, such as histograms, as JSON values or further data frames.
    A column named `cell.rating` is the field `rating` of the object `cell` in JSON.
    """

    rows: pd.DataFrame
    details: Mapping[str, Any] = field(default_factory=dict)
    warnings: tuple[Notice, ...] = ()

    def __repr__(self) -> str:
        return "\n".join([repr(self.rows), *(f"Warning: {w.message}" for w in self.warnings)])
