"""What a header, a cell or an option says of a unit: of shares, amounts, time and currency.

A word's meaning depends on what the column holds: `m` is a million in an amount, and a month in a
maturity. So each kind of unit is looked for on its own.
"""

import re
from collections.abc import Mapping
from functools import lru_cache

DAYS_A_YEAR = 365.25


def _by_word(words: Mapping[str, str]) -> dict[str, str]:
    return {word: unit for unit, spellings in words.items() for word in (unit, *spellings.split())}


SHARES = {"fraction": 1, "percent": 100, "per_mille": 1_000, "basis_points": 10_000}
"""What each is divided by."""
SCALES = {"ones": 1.0, "thousands": 1e3, "lakhs": 1e5, "millions": 1e6, "crores": 1e7}
SCALES |= {"billions": 1e9, "trillions": 1e12, "cents": 0.01}
YEARS = {"days": 1 / DAYS_A_YEAR, "weeks": 7 / DAYS_A_YEAR, "months": 1 / 12, "quarters": 0.25}
YEARS |= {"years": 1.0}

_SHARES = _by_word(
    {
        "fraction": "fractions decimal",
        "percent": "% pct perc percentage percentages prozent",
        "per_mille": "‰ permille promille",
        "basis_points": "bp bps ‱",
    }
)
_SCALES = _by_word(
    {
        "ones": "units",
        "thousands": "thousand k 000 000s 1000 1000s th ths thou thsd tsd tausend milliers miles",
        "lakhs": "lakh lacs",
        "millions": "million m mm mn mln mil mill mio millionen millones",
        "crores": "crore cr",
        "billions": "billion b bn bln mrd milliarden milliards",
        "trillions": "trillion tn trn",
        "cents": "cent pence",
    }
)
_TIMES = _by_word(
    {
        "days": "day d daily tage tagen jours dias días",
        "weeks": "week w wk wks weekly wochen",
        "months": "month m mo mos mth mths mnths monthly monate monaten mois meses mesi maanden",
        "quarters": "quarter q qtr qtrs quarterly quartale",
        "years": "year y yr yrs yearly annual annualised annualized annum pa jahre jahren ans años",
    }
)
_CODES = (
    "USD EUR GBP CHF JPY CAD AUD NZD SEK NOK DKK ISK PLN CZK HUF RON BGN RUB UAH CNY RMB HKD SGD "
    "INR KRW TWD THB MYR IDR PHP VND BRL MXN ARS CLP COP ZAR NGN KES EGP AED SAR QAR ILS TRY"
)
_CURRENCIES = {code.lower(): code for code in _CODES.split()} | {
    **dict.fromkeys(("€", "euro", "euros"), "EUR"),
    **dict.fromkeys(("$", "us$", "dollar", "dollars"), "USD"),
    **dict.fromkeys(("£", "pounds", "sterling"), "GBP"),
    **{"¥": "JPY", "yen": "JPY", "₹": "INR", "c$": "CAD", "a$": "AUD", "r$": "BRL", "hk$": "HKD"},
}
_COUNTS = {"one": "1", "two": "2", "three": "3", "five": "5", "six": "6", "ten": "10"}
_FILLERS = frozenset({"in", "of", "per", "a", "as", "x", "s", "en", "over"})
_WHOLE_LIFE = frozenset({"lifetime", "life", "lt", "cumulative"})
_PHRASES = (
    (r"basis[ _]?points?", " bps "),
    (r"per[ _]?cent\b", " percent "),
    (r"per[ _]?(mille|thousand|1,?000)\b", " permille "),
    (r"\bp\.\s?a\b\.?", " pa "),
    (r"\bp\.\s?m\b\.?", " monthly "),
    (r"\b(1[,.' ])?000[,.' ]?000s?\b", " millions "),
    (r"\b1[,.' ]000", " 1000"),
)


@lru_cache(maxsize=4096)
def words(text: str) -> tuple[str, ...]:
    """In lower case, with `EAD_kEUR`, `TEUR` and `RemainingMonths` taken apart."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", text).casefold()
    for phrase, word in _PHRASES:
        text = re.sub(phrase, word, text)
    found: list[str] = []
    for word in re.findall(r"\b(?:us|hk|[car])\$|[%‰‱$€£¥₹]|\d+|[^\W\d_]+", text):
        if word[1:] in _CURRENCIES and word[0] in "ktm" and len(word) == 4:
            found += ["m" if word[0] == "m" else "k", word[1:]]
        elif word[:3] in _CURRENCIES and word[3:] in _SCALES:
            found += [word[:3], word[3:]]
        else:
            found.append(word)
    return tuple(found)


def _first(text: str, known: Mapping[str, str]) -> str | None:
    return next((known[word] for word in words(text) if word in known), None)


def share_in(text: str) -> str | None:
    """One of `SHARES`."""
    return _first(text, _SHARES)


def scale_in(text: str) -> str | None:
    """One of `SCALES`."""
    return _first(text, _SCALES)


def time_in(text: str) -> str | None:
    """One of `YEARS`."""
    return _first(text, _TIMES)


def currency_in(text: str) -> str | None:
    """Its ISO code. A code says more than a sign does: `CAD $` is CAD."""
    found = [word for word in words(text) if word in _CURRENCIES]
    return _CURRENCIES[max(found, key=lambda word: len(word) == 3)] if found else None


def horizon_in(text: str) -> float | None:
    """In years, of `PD 5y`, `12-month PD` or `monthly rate`. That of a lifetime is infinite."""
    found = [_COUNTS.get(word, word) for word in words(text)]
    for before, word in zip(["", *found], found, strict=False):
        if word in _TIMES and before.isdecimal() and 0 < int(before[:9]) < 1000:
            return int(before) * YEARS[_TIMES[word]]
    if unit := next((_TIMES[word] for word in found if word in _TIMES and len(word) > 1), None):
        return YEARS[unit]
    return float("inf") if _WHOLE_LIFE.intersection(found) else None


def other_words(text: str) -> list[str]:
    """Those that say nothing of a unit: `maturity`, of `Maturity in months`."""
    found = words(text)
    units = (_SHARES, _SCALES, _TIMES, _CURRENCIES, _FILLERS, _WHOLE_LIFE)
    return [
        word
        for word, following in zip(found, [*found[1:], ""], strict=False)
        if not any(word in each for each in units)
        and not (following in _TIMES and (word.isdecimal() or word in _COUNTS))
    ]


def is_unit(text: str) -> bool:
    """Whether it names a unit, and nothing else."""
    return not other_words(text) and not _FILLERS.issuperset(words(text))
