"""The calendar. Inside the library a period is an integer: periods since the start of year 0."""

import re
from enum import StrEnum

import numpy as np
from numpy.typing import ArrayLike, NDArray

from creditcycle.errors import InputError


class Frequency(StrEnum):
    """How long one period of a panel is."""

    MONTHLY = "monthly"
    QUARTERLY = "quarterly"
    ANNUAL = "annual"

    @property
    def per_year(self) -> int:
        return {"monthly": 12, "quarterly": 4, "annual": 1}[self]

    @property
    def months(self) -> int:
        return 12 // self.per_year

    def of_days(self, days: ArrayLike) -> NDArray[np.int64]:
        """The periods that hold these days, which count from 1970."""
        months = np.asarray(days).astype("datetime64[D]").astype("datetime64[M]").view(np.int64)
        return (months + 1970 * 12) // self.months

    def last_days(self, periods: ArrayLike) -> NDArray[np.int64]:
        following = (np.asarray(periods, np.int64) + 1) * self.months - 1970 * 12
        return following.astype("datetime64[M]").astype("datetime64[D]").view(np.int64) - 1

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
