"""What the service answered, as JSON and as data frames."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

_GRAVEST_FIRST = ("critical", "caution", "info")


class Answer(Mapping[str, Any]):
    """A mapping with the fields of the JSON answer. It stands wherever its id does."""

    def __init__(self, document: Mapping[str, Any]) -> None:
        self._document = document

    @property
    def id(self) -> str:
        return self["id"]

    @cached_property
    def rows(self) -> "pd.DataFrame":
        return self.frame("rows")

    @property
    def warnings(self) -> list[dict[str, str]]:
        """Each has a `code` for programs and a `message` for people."""
        return list(self.get("warnings", ()))

    def frame(self, field: str) -> "pd.DataFrame":
        """A field that lists objects, such as `parameters`. Nested fields become `cell.rating`."""
        try:
            import pandas as pd
        except ImportError:
            advice = f"Install it, or take the plain list of rows: answer[{field!r}]."
            raise ImportError(f"A data frame needs pandas. {advice}", name="pandas") from None

        frame = pd.DataFrame(flat_rows(self[field]))
        # A column of nulls alone would otherwise hold None, which no arithmetic takes.
        return frame.astype(dict.fromkeys(frame.columns[frame.isna().all()], float))

    def __getitem__(self, field: str) -> Any:
        return self._document[field]

    def __iter__(self) -> Iterator[str]:
        return iter(self._document)

    def __len__(self) -> int:
        return len(self._document)

    def __repr__(self) -> str:
        has_table = isinstance(self.get("rows"), list)  # a portfolio's `rows` is their number
        if has_table and find_spec("pandas"):
            shown = repr(self.rows)
        else:
            plain = [f"{k}={v!r}" for k, v in self.items() if not isinstance(v, list | dict)]
            plain += [f"rows=<a list of {len(self['rows']):,}>"] if has_table else []
            shown = f"Answer({', '.join(plain)})"
        return "\n".join([shown, *map(_line, self.warnings)])


def _severity(warning: Mapping[str, str]) -> str:
    return warning.get("severity", "caution")  # an older service gives none


def _line(warning: Mapping[str, str]) -> str:
    return f"Warning: [{_severity(warning)}] {warning['message']}"


def with_warnings(answer: Answer, more: Iterable[dict[str, str]]) -> Answer:
    """With those of `more` that it does not have."""
    codes = {warning["code"] for warning in answer.warnings}
    new = [warning for warning in more if warning["code"] not in codes]
    both = sorted(new + answer.warnings, key=lambda each: _GRAVEST_FIRST.index(_severity(each)))
    return Answer({**answer, "warnings": both}) if new else answer


def flat_rows(rows: Iterable[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """Rows with the columns that the service gives them in CSV."""
    return [dict(_flat(row, "")) for row in rows]


def _flat(row: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for name, value in row.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value
