"""The usual names of each column, and the search for a table's dates."""

from pathlib import PurePosixPath

from creditcycle.data.readers import date_columns
from creditcycle.data.readers.column import SheetColumn
from creditcycle.data.readers.dates import looks_like_date
from creditcycle.data.readers.layout import key
from creditcycle.data.readers.sheet import Sheet

_DATES = (
    "period date time_period observation_date sasdate time as_of_date as_of reporting_date "
    "report_date period_end month quarter year_month year datum periode fecha timestamp "
    "datetime day"
)
_DEFAULT_DATES = "default_date date_of_default event_date failure_date fail_date"
_USUAL_NAMES = {
    "period": f"{_DATES} {_DEFAULT_DATES}",
    "date": f"rating_date action_date rating_action_date effective_date {_DATES}",
    "default_date": _DEFAULT_DATES,
    "from": "from_rating rating_from start_rating old_rating from_state from_to rating",
    "to": "to_rating rating_to end_rating new_rating to_state next_rating",
    "count": "counts n number transitions firms obligors issuers freq value",
    "exposures": (
        "obligors issuers firms at_risk n_obligors number_of_obligors exposure population n"
    ),
    "defaults": "default defaulted n_defaults number_of_defaults default_count failures",
    "rate": "default_rate charge_off_rate net_charge_off_rate failure_rate observed_default_rate",
    "lgd": "loss_given_default loss_rate severity",
    "edf": "pd default_probability probability_of_default expected_default_frequency value",
    "firm": (
        "firm_id obligor_id issuer_id customer_id company_id entity_id borrower_id "
        "counterparty_id id obligor issuer customer company entity borrower counterparty bank "
        "gvkey lei ticker name firm_name company_name issuer_name obligor_name"
    ),
    "rating": "new_rating long_term_rating credit_rating grade",
    "agency": "rating_agency rating_agency_name",
    "default": "defaulted default_flag in_default is_default",
    "parent": "parent_id parent_firm parent_company ultimate_parent",
    "loss": "loss_amount net_loss cost write_off",
    "ead": "exposure_at_default exposure amount balance",
    "recovery": "recovered recoveries recovery_amount",
    "series": "series_id series_name variable indicator indicator_code name",
    "value": "obs_value values",
}
ALIASES = {role: tuple(names.split()) for role, names in _USUAL_NAMES.items()}
"""In order of preference. They match in any case and with any punctuation."""
BALANCES = ("balance", "balances", "loans", "outstanding", "ead", "amount")
"""More names for the exposures of rates, which need not be numbers of firms."""
KNOWN_HEADERS = frozenset({*ALIASES, *(alias for names in ALIASES.values() for alias in names)})


def claim(sheet: Sheet, role: str) -> bool:
    return sheet.claim(role, ALIASES[role])


def require(sheet: Sheet, *roles: str) -> None:
    for role in roles:
        sheet.require(role, ALIASES[role])


def claim_dates(sheet: Sheet, role: str, across: str | None = None) -> bool:
    """Find the dates: by name, in a year and a month, across the top, or in the first column.

    Where they run across the top, the values below them become the column `across`.
    """
    join_year_and_part(sheet, role)
    if claim(sheet, role):
        return True
    first = next(iter(sheet.columns), None)
    in_first = first is not None and date_columns.holds_dates(sheet.columns[first])
    headed = [name for name in sheet.columns if looks_like_date(name)]
    if in_first and len(headed) > 2 and not looks_like_date(sheet.columns[first or ""].text_at(0)):
        in_first = False  # numbers of rows, which only look like a spreadsheet's days
    if across and headed and not in_first:
        sheet.melt({across: headed}, role, headed)
        return True
    if first and in_first and first not in headed and key(first) not in KNOWN_HEADERS:
        sheet.rename(first, role)
        return True
    return False


def require_dates(sheet: Sheet, role: str, across: str | None = None) -> None:
    if not claim_dates(sheet, role, across):
        require(sheet, role)
    sheet.check_unnamed()


def join_year_and_part(sheet: Sheet, role: str) -> None:
    year = sheet.find("year")
    parts = [found for name in ("month", "quarter", "qtr", "period") if (found := sheet.find(name))]
    if (
        not year
        or not parts
        or sheet.find("date")
        or date_columns.holds_dates(sheet.columns[parts[0]])
    ):
        return
    mark = "Q" if parts[0].lower().startswith("q") else ""
    names = [year, parts[0], *filter(None, [sheet.find("day")])]
    for name in names:
        sheet.use(name, "date", role=role)
    years, within, *days = (sheet.columns.pop(name).lines(slice(None)) for name in names)
    within = [mark + part if part.isdigit() else part for part in within]
    sheet.add(
        role, SheetColumn.of_values(list(map("-".join, zip(years, within, *days, strict=True))))
    )


def stem(sheet: Sheet) -> str:
    return PurePosixPath(sheet.read_log.file.removesuffix(".gz")).stem
