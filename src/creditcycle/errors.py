"""How the library refuses bad input, and how it says what it assumed."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import Any, cast

from creditcycle.severities import GRAVEST_FIRST, SEVERITIES, Severity


@dataclass(frozen=True)
class Notice:
    """A warning that travels with a result. Programs match on `code`; people read `message`."""

    code: str
    message: str
    severity: Severity = field(default_factory=lambda: cast(Severity, None))
    """`critical`: do not use the figure. `caution`: it may be far off. `info`: for the record."""

    def __post_init__(self) -> None:
        # Most warnings, and all that were stored without a severity, have that of their code.
        if self.severity is None:
            object.__setattr__(self, "severity", SEVERITIES.get(self.code, "caution"))

    def __str__(self) -> str:
        return f"Warning: [{self.severity}] {self.message}"


def gravest_first(notices: Iterable[Notice]) -> tuple[Notice, ...]:
    """Each once. Those of one severity keep their order."""
    distinct = dict.fromkeys(notices)
    return tuple(sorted(distinct, key=lambda notice: GRAVEST_FIRST.index(notice.severity)))


def stored_notices(stored: Iterable[Mapping[str, Any] | Notice]) -> tuple[Notice, ...]:
    """From their JSON, which has no severities if an early release wrote it. A row that is
    not yet committed still holds them as they were made."""
    return gravest_first(each if isinstance(each, Notice) else Notice(**each) for each in stored)


@dataclass(frozen=True, kw_only=True)
class Problem:
    """One thing wrong with the input, and where it is. `row` counts data rows from 1."""

    cause: str
    table: str | None = None
    row: int | None = None
    column: str | None = None
    value: str | None = None
    id: str | None = None


class InputError(ValueError):
    """The data or the request cannot be used, for the reason in the message."""

    def __init__(self, message: str, problems: Iterable[Problem] = ()) -> None:
        super().__init__(message)
        self.problems = tuple(problems)


class LimitError(InputError):
    """The input is larger than a stated limit."""


def listing(names: Iterable[object], most: int = 8) -> str:
    """Names for a message: 'a, b, c and 12 more'."""
    texts = [str(name) for name in names]
    shown = ", ".join(texts[:most])
    return shown if len(texts) <= most else f"{shown} and {len(texts) - most} more"


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence to follow the refusal of an unknown name, or '' if no known one is near it."""
    nearest = get_close_matches(name[:100].lower(), list(known), n=1)
    return f" Did you mean {nearest[0]!r}?" if nearest else ""
