"""What a user asks of the diagnostics, and the periods and groups that this selects."""

from typing import Annotated

import pandas as pd
from pydantic import ConfigDict, Field

from creditcycle.design.sample import Sample
from creditcycle.errors import InputError, Notice, listing
from creditcycle.records import Record
from creditcycle.risk.requests import Seed
from creditcycle.validation.groups import Groups

MOST_GROUPS = 60
_MOST_DEFAULT_LEVELS = 12
_ALWAYS = ("series", "rating", "firm")

_Name = Annotated[str, Field(min_length=1, max_length=500)]


class DiagnosticsRequest(Record):
    """Which periods and groups to look at."""

    model_config = ConfigDict(validate_by_name=True, serialize_by_alias=True)

    first: _Name | None = Field(default=None, alias="from")
    """The first period to look at. By default, the model's first."""
    to: _Name | None = None
    """The last period to look at. By default, the model's last."""
    by: Annotated[tuple[_Name, ...], Field(max_length=20)] = ()
    """Attributes whose levels each get series of their own. By default `series`, `rating`, `firm`
    and every text attribute with up to 12 levels."""
    group: Annotated[tuple[_Name, ...], Field(max_length=MOST_GROUPS)] = ()
    """Only these levels, such as a firm or a macro series. By default, a block's first 60."""
    lags: Annotated[int, Field(ge=1, le=120)] | None = None
    """The longest lag of the correlograms, in periods. By default two years, and at least 5."""
    seed: Seed = 0
    """Of the randomised probability integral transforms."""


def periods_of(sample: Sample, request: DiagnosticsRequest) -> range:
    frequency, known = sample.design.frequency, sample.periods
    first = frequency.parse(request.first) if request.first else known.start
    last = frequency.parse(request.to) if request.to else known[-1]
    periods = range(max(first, known.start), min(last, known[-1]) + 1)
    if not periods:
        raise InputError(
            f"from and to select none of the model's periods, which run from "
            f"{frequency.label(known.start)} to {frequency.label(known[-1])}."
        )
    return periods


def groups_of(
    sample: Sample, request: DiagnosticsRequest
) -> tuple[dict[str, Groups], list[Notice]]:
    """By block."""
    attributes = {a for block in sample.blocks for a in block.rows if a != "period"}
    if unknown := [column for column in request.by if column not in attributes]:
        known = listing(sorted(attributes)) or "no attributes"
        raise InputError(f"by names {listing(unknown)}, but the model's cells have {known}.")
    groups, warnings = {}, []
    for block in sample.blocks:
        rows = block.rows.drop(columns="period")
        by = [a for a in rows if (a in request.by if request.by else _is_usual(rows[a]))]
        by = ["series"] if block.name == "macro" else by
        every = Groups.of(rows, [(column,) for column in by], sample.design.ratings)
        names = every.labels["group"][1:]
        wanted = names[names.isin(request.group)] if request.group else names
        groups[block.name] = every.only(wanted.index[:MOST_GROUPS])
        if len(wanted) > MOST_GROUPS:
            message = (
                f"Of {len(wanted)} groups of {block.name}, only the first {MOST_GROUPS} are shown. "
                "Name others in `group`."
            )
            warnings.append(Notice("groups_left_out", message))
    found = {name for each in groups.values() for name in each.labels["group"]}
    if unknown := [name for name in request.group if name not in found]:
        raise InputError(
            f"group names {listing(unknown)}, which is no level of the attributes in by."
        )
    return groups, warnings


def _is_usual(column: pd.Series) -> bool:
    if column.name in _ALWAYS:
        return True
    return not pd.api.types.is_numeric_dtype(column) and column.nunique() <= _MOST_DEFAULT_LEVELS
