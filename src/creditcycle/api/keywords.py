"""Keywords that stand for the fields of a request record.

To add an option, give the record a field with a docstring, and the public function a keyword with
the same name and default. `help` shows the field's docstring beside the keyword.
"""

import inspect
import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import wraps
from os import PathLike
from pathlib import Path
from typing import Any, ParamSpec, TypeVar, get_args

import pandas as pd

from creditcycle.data import Upload
from creditcycle.records import Record, Result

Fields = Mapping[str, Any]
Where = Fields | str | Sequence[str]
Rows = pd.DataFrame | Sequence[Fields]
Scenario = Rows | PathLike[str] | Upload

_Parameters = ParamSpec("_Parameters")
_Answer = TypeVar("_Answer", bound=Result)
_EXAMPLE = "Example:\n"
_NOT_FIELDS = {
    "request": "The same options as a dict, to use more than once. Keywords override it.",
    "progress": "Is called with the share done, and may raise to stop the work.",
}


class _Required:
    def __repr__(self) -> str:
        return "<required>"


REQUIRED: Any = _Required()
"""The default of an option that must be given, either as a keyword or in `request`."""


def record_of(function: Callable[..., Any]) -> type[Record]:
    """The first of the types that its `request` may have."""
    record: type[Record] = get_args(function.__annotations__["request"])[0]
    return record


def keywords_into_request(
    function: Callable[_Parameters, _Answer],
) -> Callable[_Parameters, _Answer]:
    """Hand the function a `request` that already holds the keywords which the caller gave.

    Only here can a keyword that was left out be told from one given at its default, which must
    override `request`. An unknown one goes to the record too, which suggests the right name.
    """
    record, signature = record_of(function), inspect.signature(function)

    @wraps(function)
    def call(*arguments: Any, **options: Any) -> _Answer:
        own = {name for name in ("progress",) if name in signature.parameters and name in options}
        bound = signature.bind(*arguments, **{name: options.pop(name) for name in own})
        bound.apply_defaults()
        if isinstance(options.get("exposures"), str):  # a record never takes text for a path
            options["exposures"] = Path(options["exposures"])
        bound.arguments["request"] = record.of(bound.arguments["request"], **options)
        return replace(function(*bound.args, **bound.kwargs), kind=function.__name__)

    call.__doc__ = _with_options(inspect.getdoc(function) or "", signature, record)
    return call


def _with_options(text: str, signature: inspect.Signature, record: type[Record]) -> str:
    meanings = {name: field.description for name, field in record.model_fields.items()}
    meanings |= _NOT_FIELDS
    lines = [
        textwrap.fill(
            " ".join(f"{name}: {meanings[name]}".split()),
            width=88,
            initial_indent=" " * 4,
            subsequent_indent=" " * 8,
        )
        for name in signature.parameters
        if meanings.get(name)
    ]
    return text.replace(_EXAMPLE, "\n".join(["Options:", *lines, "", _EXAMPLE]), 1)
