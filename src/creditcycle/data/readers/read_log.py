"""The log kept while a file is read: what is wrong, what was dropped, what was changed."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from creditcycle.data.report import RowsReport
from creditcycle.errors import InputError, Notice, Problem

MOST_PROBLEMS = 100


@dataclass
class ReadLog:
    table: str
    file: str
    found: dict[str, Any]
    """Fields of the file's report."""
    dropped: dict[str, RowsReport] = field(default_factory=dict)
    changed: dict[str, RowsReport] = field(default_factory=dict)
    remarks: dict[str, tuple[str, str]] = field(default_factory=dict)
    """The code and message of each warning, by its subject."""
    problems: list[Problem] = field(default_factory=list)
    problem_count: int = 0

    @property
    def place(self) -> str:
        return place_of(self.table, self.file, self.found.get("sheet"))

    def record(self, kind: str, rows: NDArray[Any], reason: str, warn: bool = True) -> None:
        """Note that `rows` were `dropped` or `changed`."""
        if not len(rows):
            return
        first = tuple(np.unique(rows[:10_000])[:10].tolist())
        entries = self.dropped if kind == "dropped" else self.changed
        earlier = entries.get(reason, RowsReport(reason=reason, count=0, first_rows=first))
        entries[reason] = earlier.model_copy(update={"count": earlier.count + len(rows)})
        if warn:
            what = "value" if self.found.get("layout", "long") != "long" else "row"
            message = f"{counted(entries[reason].count, what)} {kind}: {reason}."
            self.remarks[reason] = (f"rows_{kind}", message)

    def warn(self, code: str, message: str) -> None:
        self.remarks[message] = (code, message)

    def refusal(self, cause: str, column: str | None = None) -> InputError:
        """The error for a fault of the whole file or a whole column."""
        problem = Problem(table=self.table, column=column, cause=cause)
        return InputError(f"{self.place}: {cause}", [problem])

    def flag(self, row: int, column: str | None, value: str | None, cause: str) -> None:
        value = value and value[:200]
        self.problems.append(
            Problem(table=self.table, row=row, column=column, value=value, cause=cause)
        )

    @contextmanager
    def apart(self) -> Iterator[None]:
        """Settle what is flagged inside on its own, so that the file need not be refused for it."""
        earlier, self.problems, self.problem_count = (self.problems, self.problem_count), [], 0
        try:
            yield
            self.settle()
        finally:
            self.problems, self.problem_count = earlier

    def settle(self) -> None:
        """Refuse the file if any row was flagged."""
        if not self.problems:
            return
        problems = sorted(self.problems, key=lambda problem: problem.row or 0)[:MOST_PROBLEMS]
        first, others = problems[0], max(self.problem_count, len(self.problems)) - 1
        column = f", column {first.column!r}" if first.column else ""
        value = f", value {first.value!r}" if first.value else ""
        more = f" There {'is' if others == 1 else 'are'} {others:,} more." if others else ""
        message = f"{self.place}, row {first.row}{column}{value}: {first.cause}{more}"
        raise InputError(message, problems)


def notices(read_logs: Iterable[ReadLog]) -> list[Notice]:
    """Their warnings, each once for all the files that it is true of."""
    alike: dict[tuple[str, str, str], list[ReadLog]] = {}
    for read_log in read_logs:
        for code, message in read_log.remarks.values():
            alike.setdefault((read_log.table, code, message), []).append(read_log)
    return [
        Notice(
            code,
            f"{of[0].place if len(of) == 1 else f'{table} (each of {len(of)} files)'}: {message}",
        )
        for (table, code, message), of in alike.items()
    ]


def place_of(table: str, file: str, sheet: str | None = None) -> str:
    within = ", ".join(filter(None, [file, sheet and f"sheet {sheet}"]))
    return f"{table} ({within})" if within else table


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
