"""The shapes shared by every request and every answer of the library."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from types import UnionType
from typing import TYPE_CHECKING, Annotated, Any, Self, Union, get_args, get_origin

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, ValidationError

from creditcycle.errors import InputError, Notice, Problem, gravest_first, listing, suggestion
from creditcycle.notebook.summaries import result_html

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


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
        if not isinstance(given, Mapping | BaseModel | None):
            cause = f"Options go in a dict or in keywords, not in a {type(given).__name__}."
            if "exposures" in cls.model_fields:
                cause += " Give the loans by keyword: `exposures=...`."
            raise InputError(cause, [Problem(cause=cause)])
        try:
            return cls.model_validate({**dict(given or {}), **fields} if fields else given or {})
        except ValidationError as error:
            problems = [
                Problem(
                    column=".".join(map(str, each["loc"])) or None,
                    cause=cause_of(each, cls, each["loc"]),
                )
                for each in true_faults(error.errors())
            ]
            summary = "; ".join(f"{p.column or cls.__name__}: {p.cause}" for p in problems[:5])
            raise InputError(summary, problems) from None


def true_faults(errors: Sequence[Mapping[str, Any]]) -> list[Mapping[str, Any]]:
    """Pydantic also calls a list too short when it is left empty by refusing its items."""
    parents = {tuple(each["loc"][:-1]) for each in errors}
    return [e for e in errors if e["type"] != "too_short" or tuple(e["loc"]) not in parents]


def cause_of(error: Mapping[str, Any], root: Any, path: Sequence[str | int]) -> str:
    """Pydantic's message about what lies at `path` in the type `root`. For an unknown field it
    goes on to name the one that was probably meant, or else all that there are."""
    message: str = error["msg"]
    if error["type"] != "extra_forbidden" or not (record := _record_at(root, path[:-1])):
        return message
    known = [field.alias or name for name, field in record.model_fields.items()]
    hint = suggestion(str(path[-1]), known) or f" The fields are {listing(known, 30)}"
    return f"{message}.{hint}"


def _record_at(hint: Any, path: Sequence[str | int]) -> type[BaseModel] | None:
    origin, inner = get_origin(hint), get_args(hint)
    if origin is Annotated:
        return _record_at(inner[0], path)
    if origin in (Union, UnionType):  # a choice between types puts the type's name in the path
        steps = [(each, rest) for rest in (path, path[1:]) for each in inner]
    elif origin is not None:  # a list or a mapping: the next step is an index or a key
        steps = [(each, path[1:]) for each in inner if path]
    elif isinstance(hint, type) and issubclass(hint, BaseModel):
        if not path:
            return hint
        fields = hint.model_fields.items()
        steps = [(f.annotation, path[1:]) for name, f in fields if path[0] in (name, f.alias)]
    else:
        return None
    return next(filter(None, (_record_at(*step) for step in steps)), None)


@dataclass(frozen=True)
class Result:
    """A table of figures. A figure that does not exist is NaN, and `warnings` says why. The
    gravest warnings come first.

    `details` holds what is not a row, such as histograms, as JSON values or further data frames.
    A column named `cell.rating` is the field `rating` of the object `cell` in JSON.
    """

    rows: pd.DataFrame
    details: Mapping[str, Any] = field(default_factory=dict)
    warnings: tuple[Notice, ...] = ()
    kind: str | None = field(default=None, kw_only=True, compare=False)
    """The name of the function that gave it, which decides how it is shown and plotted."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "warnings", gravest_first(self.warnings))

    def __repr__(self) -> str:
        return "\n".join([repr(self.rows), *map(str, self.warnings)])

    def _repr_html_(self) -> str:
        return result_html(self.kind, self.rows, self.details, self.warnings)

    def plot(self) -> "Figure":
        """Its natural picture, as a plotly figure. Raises `InputError` if it has none."""
        from creditcycle.notebook.plots import plot

        return plot(self.kind, self.rows, self.details)
