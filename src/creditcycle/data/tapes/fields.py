"""The columns of a portfolio, their usual headers, and headers that only just miss them."""

from collections.abc import Collection, Iterable
from difflib import SequenceMatcher
from functools import lru_cache

from creditcycle.data import units
from creditcycle.data.readers.layout import key

TERMS = (
    *("stage", "effective_rate", "amortisation", "days_past_due", "origination_rating"),
    *("origination_pd", "undrawn", "ccf", "prepayment_rate", "asset_class", "turnover"),
)
"""For provisions and capital. One that cannot be read only stops the work that needs it."""
FIELDS = (
    *("id", "obligor", "segment", "ead", "count", "maturity", "maturity_date", "pd", "lgd"),
    *("currency", *TERMS),
)
"""The columns with a meaning of their own. Any other may be an attribute of the model's cells."""
TEXTS = ("id", "obligor", "segment", "rating", "origination_rating", "asset_class", "currency")

_USUAL_NAMES = {
    "id": "facility facility_id loan_id loan_number loan_no contract_id",
    "obligor": "obligor_id borrower borrower_id counterparty counterparty_id",
    "ead": (
        "exposure exposure_at_default ead_amount exposure_amount gross_carrying_amount "
        "outstanding_balance current_balance outstanding balance drawn drawn_amount"
    ),
    "maturity_date": "date_of_maturity final_maturity_date expiry_date",
    "maturity": (
        "remaining_maturity residual_maturity remaining_term residual_term time_to_maturity "
        "to_maturity remaining restlaufzeit"
    ),
    "pd": "probability_of_default default_probability ttc_pd pd_ttc",
    "lgd": "loss_given_default",
    "rating": "current_rating credit_rating",
    "currency": "ccy currency_code",
    "stage": "ifrs9_stage ifrs_stage impairment_stage ecl_stage",
    "effective_rate": "eir effective_interest_rate",
    "amortisation": "amortization amortisation_type amortization_type repayment_type",
    "days_past_due": "dpd past_due days_overdue days_in_arrears",
    "origination_rating": "rating_at_origination original_rating orig_rating",
    "origination_pd": "pd_at_origination original_pd orig_pd",
    "undrawn": "undrawn_amount undrawn_commitment undrawn_balance",
    "ccf": "credit_conversion_factor conversion_factor",
    "prepayment_rate": "cpr prepayment",
    "asset_class": "exposure_class",
    "turnover": "annual_turnover",
}
ALIASES = {
    name: (name, *_USUAL_NAMES.get(name, "").split()) for name in dict.fromkeys((*FIELDS, "rating"))
}
"""In order of preference. They match in any case, with any punctuation and with a unit."""
_FIELD_OF = {key(alias): name for name, aliases in ALIASES.items() for alias in aliases}

_TELLING = {
    **{word: word for word in ("pd", "lgd", "maturity", "stage", "ccf", "undrawn")},
    **dict.fromkeys(("amortisation", "amortization"), "amortisation"),
    **{"eir": "effective_rate", "prepayment": "prepayment_rate", "dpd": "days_past_due"},
}
"""A header with one of these words is probably about that field."""
_ORDINARY_WORDS = frozenset({"state", "county", "court", "mount", "stake", "stag", "ratio"})


@lru_cache(maxsize=4096)
def field_of(header: str) -> str | None:
    """The field that a header names, such as `maturity` for `Remaining term (months)`."""
    return _FIELD_OF.get(key(header)) or _FIELD_OF.get("".join(units.other_words(header)))


def preference(header: str) -> tuple[int, bool]:
    """Least for the best of several headers that name one field."""
    name = field_of(header) or ""
    keys = [key(alias) for alias in ALIASES[name]]
    if key(header) in keys:
        return keys.index(key(header)), header != name
    return len(keys) + keys.index("".join(units.other_words(header))), _is_not_yearly(header)


def _is_not_yearly(header: str) -> bool:
    return units.horizon_in(header) not in (None, 1)


def spelled_like(header: str) -> str | None:
    """The field from whose name a header differs only in case and punctuation."""
    name = field_of(header)
    return name if name and "(" not in header and key(header) == key(name) else None


def near_miss(header: str, absent: Collection[str]) -> str | None:
    """The one of the `absent` columns that a header is a misspelling or a variant of."""
    said = units.other_words(header)
    if (name := field_of(header)) in absent:
        return name
    if name or "".join(said) in _ORDINARY_WORDS:
        return None
    for name in absent:
        if _misspelt("".join(said), map(key, ALIASES.get(name, (name,)))):
            return name
    return next((_TELLING[word] for word in said if _TELLING.get(word) in absent), None)


def _misspelt(written: str, names: Iterable[str]) -> bool:
    for name in names:
        if abs(len(name) - len(written)) > 2 or len(name) < 3:
            continue
        if written in (name, name + "s") or (sorted(written) == sorted(name) and len(name) < 7):
            return True
        edits = SequenceMatcher(None, written, name).get_opcodes()
        slips = sum(max(b - a, d - c) for kind, a, b, c, d in edits if kind != "equal")
        if slips <= (2 if len(name) > 7 else 1 if len(name) > 4 else 0):
            return True
    return False
