"""How the library refuses bad input, and how it says what it assumed."""

from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches


@dataclass(frozen=True)
class Notice:
    """A warning that travels with a result. Programs match on `code`; people read `message`."""

    code: str
    message: str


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
