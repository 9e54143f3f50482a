"""The calendar. Inside the library a period is an integer: periods since the start of year 0."""

import re
from enum import StrEnum

from creditcycle.errors import InputError


class Frequency(StrEnum):
    """How long one period of a panel is."""

    MONTHLY = "monthly"
    QUARTERLY = "quarterly"
    ANNUAL = "annual"

    @property
    def per_year(self) -> int:
        return {"monthly": 12, "quarterly": 4, "annual": 1}[self]

    def label(self, period: int) -> str:
        """`2010-03`, `2010-Q1` or `2010`."""
        year, within = divmod(int(period), self.per_year)
        suffix = {"monthly": f"-{within + 1:02d}", "quarterly": f"-Q{within + 1}", "annual": ""}
        return f"{year:04d}{suffix[self]}"

    def parse(self, label: str) -> int:
        """The inverse of `label`, for periods in specs and requests."""
        suffix = {"monthly": "-(0[1-9]|1[0-2])", "quarterly": "-Q([1-4])", "annual": "()"}[self]
        match = re.fullmatch(f"([0-9]{{4}}){suffix}", label)
        if match is None:
            example = self.label(2010 * self.per_year)
            raise InputError(f"{label!r} is no period of {self} data: write it like {example}.")
        return int(match[1]) * self.per_year + int(match[2] or 1) - 1
