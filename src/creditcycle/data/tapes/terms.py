"""A loan's terms, checked when a calculation asks for them."""

from typing import Literal, get_args

import numpy as np

from creditcycle.data.readers.layout import key
from creditcycle.data.rows import Checker
from creditcycle.errors import listing

Amortisation = Literal["bullet", "linear", "annuity"]
AssetClass = Literal["corporate", "residential_mortgage", "qualifying_revolving", "other_retail"]
AMORTISATIONS: tuple[str, ...] = get_args(Amortisation)
ASSET_CLASSES: tuple[str, ...] = get_args(AssetClass)

_AMORTISING = ("amortising", "amortizing")
"""These do not say how a loan is repaid. An annuity keeps the higher balance of the two ways."""
_SPELLINGS = {
    "bullet": "interest_only at_maturity endfällig in_fine",
    "linear": "straight_line equal_principal constant_principal",
    "annuity": f"french level_payment equal_payments annuität {' '.join(_AMORTISING)}",
    "corporate": "corporates corp",
    "residential_mortgage": "residential_mortgages mortgage mortgages retail_mortgage",
    "qualifying_revolving": "qrre qualifying_revolving_retail revolving",
    "other_retail": "retail_other",
}
_LEVEL_OF = {
    key(word): level for level, said in _SPELLINGS.items() for word in (level, *said.split())
}
_LEVELS = {"amortisation": AMORTISATIONS, "asset_class": ASSET_CLASSES}
_RANGES = {
    "effective_rate": (-0.5, 1),
    **dict.fromkeys(("origination_pd", "ccf", "prepayment_rate"), (0, 1)),
    "days_past_due": (0, 36_500),
    "undrawn": (0, 1e18),
    "turnover": (0, 1e6),
}


def in_percent(name: str) -> str:
    return f'If it is in percent, set `units`: {{"{name}": "percent"}}'


def taken_for_annuities(checker: Checker) -> int:
    """How many rows say only that they amortise."""
    codes, labels = checker.labels("amortisation")
    return int(np.isin(codes, [k for k, at in enumerate(labels) if key(at) in _AMORTISING]).sum())


def read_term(checker: Checker, name: str) -> np.ndarray:
    """Numbers with NaN where none is given, or places among the term's levels with −1."""
    if levels := _LEVELS.get(name):
        cause = f"it is not {listing(levels[:-1])} or {levels[-1]}"
        return checker.levels(name, levels, cause, read=lambda label: _LEVEL_OF.get(key(label)))
    if name == "stage":
        stage = checker.numbers(name)
        checker.flag(~np.isin(stage, (1, 2, 3)) & ~np.isnan(stage), name, "it is not 1, 2 or 3")
        return stage
    low, high = _RANGES[name]
    in_euros = 'It is in millions of euros, unless `units` is {"turnover": "ones"}'
    advice = in_percent(name) if high == 1 else in_euros * (name == "turnover")
    return checker.numbers(name, low, high, advice=advice)
