"""Dates and periods as people write them."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from creditcycle.data import limits
from creditcycle.data.periods import Frequency
from creditcycle.data.text import typewritten
from creditcycle.records import Indices

DAILY = 0
"""The spacing, in months, of data that is finer than monthly."""
TIME_OF_DAY = r"[T ,]+\d\d?:\d\d(:\d\d([.,]\d+)?)? ?([AaPp][Mm])? ?(Z|UTC|GMT|[+-]\d\d(:?\d\d)?)?$"
CENTURY_PIVOT = 50

_EPOCH = datetime.date(1970, 1, 1)
_SERIAL_ZERO = datetime.date(1899, 12, 30)
_MONTH_NAMES = (
    "january januar janvier enero gennaio januari janeiro jänner",
    "february februar février fevrier febrero febbraio februari fevereiro",
    "march märz maerz mrz mars marzo maart mrt março",
    "april avril abril aprile",
    "may mai mayo maggio mei maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre decembre diciembre dicembre dezembro",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, 5, len(name))
    if name[:length] != "jui"
}
_Y, _YY, _M, _D = r"(?P<y>\d{4})", r"(?P<y>\d{4}|\d\d)", r"(?P<m>\d\d?)", r"(?P<d>\d\d?)"
_NAME, _NTH, _GAP = r"(?P<name>[^\W\d_]{3,10})", r"(?:st|nd|rd|th|er)?", r"[-/.,:_' ]{0,3}"
_SPELLINGS = tuple(
    re.compile(pattern)
    for pattern in (
        rf"{_Y}[-/. ]{_M}[-/. ]{_D}",
        rf"{_Y}(?:[-/_:]|[- ]?m){_M}",
        rf"{_Y}{_GAP}[qtk](?P<q>[1-4])",
        rf"(?:fy ?)?{_Y}(?:\.0|-a1)?",
        rf"(?P<a>\d\d?)(?P<mark>[-/.]) ?(?P<b>\d\d?)(?P=mark) ?{_YY}",
        rf"{_Y}[. ]?(?P<m>\d\d)(?P<d>\d\d)?(?:\.0)?",
        rf"{_M}[-/.]{_Y}",
        rf"[qtk](?P<q>[1-4]){_GAP}{_YY}",
        rf"(?P<q>[1-4]){_NTH} ?(?:q|quarter){_GAP}{_YY}",
        rf"{_Y}{_GAP}(?P<q>[1-4])q",
        rf"{_NAME}{_GAP}{_YY}",
        rf"{_Y}{_GAP}{_NAME}(?:{_GAP}{_D})?",
        rf"(?:\w+,? )?{_D}{_NTH}{_GAP}{_NAME}{_GAP}{_YY}",
        rf"(?:\w+,? )?{_NAME}{_GAP}{_D}{_NTH}[-/, ]+{_YY}",
        rf"{_Y}年{_M}月(?:{_D}日)?",
    )
)


class ParsedDate(NamedTuple):
    """A day, or the last month of a longer span."""

    day: int
    """Since 1970."""
    months: int
    """The length of the span: DAILY, 1, 3 or 12."""
    short_year: int = -1
    """The year as written, if it had two digits."""
    mark: str = ""
    """What separated a day and a month that could stand in either order."""


def parse(text: str, day_first: bool, serials: bool = False) -> ParsedDate | None:
    """`serials` lets a number be a spreadsheet's count of days, or Unix time."""
    if len(text) > 40:
        return None
    lowered = typewritten(text).lower()
    for spelling in _SPELLINGS:
        match = spelling.fullmatch(lowered)
        if match and (moment := _moment(match.groupdict(), day_first)):
            return moment
    if not serials:
        return None
    if match := re.fullmatch(r"(\d{5})(?:[.,]\d+)?", text):
        return _checked(_SERIAL_ZERO + datetime.timedelta(int(match[1])), DAILY)
    if re.fullmatch(r"-?\d{8,13}|0", text) and int(text) % 86_400_000 == 0:
        return _checked(_EPOCH + datetime.timedelta(milliseconds=int(text)), DAILY)
    return None


def looks_like_date(text: str) -> bool:
    text = re.sub(TIME_OF_DAY, "", text[:80])
    return bool(parse(text, True) or parse(text, False))


def _moment(parts: dict[str, Any], day_first: bool) -> ParsedDate | None:
    year, month, day = int(parts["y"]), parts.get("m"), parts.get("d")
    short_year = year if len(parts["y"]) == 2 else -1
    if short_year >= 0:
        year += 2000 if year < CENTURY_PIVOT else 1900
    if "a" in parts:
        day, month = (parts["a"], parts["b"]) if day_first else (parts["b"], parts["a"])
    if "name" in parts:
        month = _MONTHS.get(parts["name"], "0")
    if "q" in parts:
        month = 3 * int(parts["q"])
    months = DAILY if day else 3 if "q" in parts else 1 if month else 12
    try:
        moment = _checked(datetime.date(year, int(month or 12), int(day or 1)), months)
    except ValueError:
        return None
    return moment and moment._replace(short_year=short_year, mark=parts.get("mark", ""))


def _checked(date: datetime.date, months: int) -> ParsedDate | None:
    in_range = limits.FIRST_YEAR <= date.year <= limits.LAST_YEAR
    return ParsedDate((date - _EPOCH).days, months) if in_range else None


@dataclass(frozen=True)
class Dates:
    """A column of `ParsedDate`s."""

    days: Indices
    months: NDArray[np.int8]

    @classmethod
    def joined(cls, parts: Sequence["Dates"]) -> "Dates":
        days = np.concatenate([part.days for part in parts])
        return cls(days, np.concatenate([part.months for part in parts]))

    def __getitem__(self, rows: Any) -> "Dates":
        return Dates(self.days[rows], self.months[rows])

    def periods(self, frequency: Frequency) -> NDArray[np.int64]:
        return frequency.of_days(self.days)

    def spacing(self) -> int | None:
        """Months from one date to the next, or None if there are too few dates to tell."""
        days = np.unique(self.days)
        months = np.unique(Frequency.MONTHLY.of_days(days))
        if len(days) > max(1.5 * len(months), 2):
            return DAILY
        if len(months) < 3:
            return None
        return int(np.gcd.reduce([12, *np.diff(months)]))

    def span(self) -> int:
        """The shortest length that the spelling gives a period."""
        return int(self.months.min()) if len(self.months) else DAILY


def spacing_name(months: int) -> str:
    names = {DAILY: "daily or weekly", 1: "monthly", 3: "quarterly", 12: "annual"}
    return names.get(months, f"every {months} months")
