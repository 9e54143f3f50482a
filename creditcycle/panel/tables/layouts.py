"""Each table's usual headers, and the way from its wide layouts to the long one."""

import re
from pathlib import PurePosixPath

import numpy as np

from creditcycle.errors import listing
from creditcycle.panel.files import values
from creditcycle.panel.files.column import Column
from creditcycle.panel.files.dates import looks_like_date
from creditcycle.panel.files.layout import key
from creditcycle.panel.files.sheet import UNNAMED, Sheet
from creditcycle.panel.options import PanelOptions
from creditcycle.panel.scales import agency_key, agency_order, notches

_DATES = (
    *(
        "period",
        "date",
        "time_period",
        "observation_date",
        "sasdate",
        "time",
        "as_of_date",
        "as_of",
    ),
    *("reporting_date", "report_date", "period_end", "month", "quarter", "year_month", "year"),
    *("datum", "periode", "fecha", "timestamp", "datetime", "day"),
)
_EVENT_DATES = ("default_date", "date_of_default", "event_date", "failure_date", "fail_date")
_FIRMS = (
    *(
        "firm_id",
        "obligor_id",
        "issuer_id",
        "customer_id",
        "company_id",
        "entity_id",
        "borrower_id",
    ),
    *("counterparty_id", "id", "obligor", "issuer", "customer", "company", "entity", "borrower"),
    *("counterparty", "bank", "gvkey", "lei", "ticker", "name", "firm_name", "company_name"),
    *("issuer_name", "obligor_name"),
)
ALIASES = {
    "period": (*_DATES, *_EVENT_DATES),
    "date": ("rating_date", "action_date", "rating_action_date", "effective_date", *_DATES),
    "from": (
        "from_rating",
        "rating_from",
        "start_rating",
        "old_rating",
        "from_state",
        "from_to",
        "rating",
    ),
    "to": ("to_rating", "rating_to", "end_rating", "new_rating", "to_state", "next_rating"),
    "count": (
        "counts",
        "n",
        "number",
        "transitions",
        "firms",
        "obligors",
        "issuers",
        "freq",
        "value",
    ),
    "exposures": (
        "obligors",
        "issuers",
        "firms",
        "at_risk",
        "n_obligors",
        "number_of_obligors",
        "exposure",
        "population",
        "n",
    ),
    "defaults": (
        "default",
        "defaulted",
        "n_defaults",
        "number_of_defaults",
        "default_count",
        "failures",
    ),
    "lgd": ("loss_given_default", "loss_rate", "severity"),
    "edf": (
        "pd",
        "default_probability",
        "probability_of_default",
        "expected_default_frequency",
        "value",
    ),
    "firm": _FIRMS,
    "rating": ("new_rating", "long_term_rating", "credit_rating", "grade"),
    "agency": ("rating_agency", "rating_agency_name"),
    "parent": ("parent_id", "parent_firm", "parent_company", "ultimate_parent"),
    "loss": ("loss_amount", "net_loss", "cost", "write_off"),
    "ead": ("exposure_at_default", "exposure", "amount", "balance"),
    "recovery": ("recovered", "recoveries", "recovery_amount"),
    "series": ("series_id", "series_name", "variable", "indicator", "indicator_code", "name"),
    "value": ("obs_value", "values"),
}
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
    _join_year_and_part(sheet, role)
    if claim(sheet, role):
        return True
    first = next(iter(sheet.columns), None)
    in_first = first is not None and values.holds_dates(sheet.columns[first])
    headed = [name for name in sheet.columns if looks_like_date(name)]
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


def _join_year_and_part(sheet: Sheet, role: str) -> None:
    year = sheet.find("year")
    parts = [found for name in ("month", "quarter", "qtr", "period") if (found := sheet.find(name))]
    if not year or not parts or sheet.find("date") or values.holds_dates(sheet.columns[parts[0]]):
        return
    mark = "Q" if parts[0].lower().startswith("q") else ""
    names = [year, parts[0], *filter(None, [sheet.find("day")])]
    for name in names:
        sheet.use(name, "date", role=role)
    years, within, *days = (sheet.columns.pop(name).lines(slice(None)) for name in names)
    within = [mark + part if part.isdigit() else part for part in within]
    sheet.add(role, Column.of_values(list(map("-".join, zip(years, within, *days, strict=True)))))


def stem(sheet: Sheet) -> str:
    return PurePosixPath(sheet.ledger.file.removesuffix(".gz")).stem


def shape_transitions(sheet: Sheet, options: PanelOptions) -> None:
    if claim(sheet, "to"):
        require(sheet, "from")
        require_dates(sheet, "period", across="count")
        require(sheet, "count")
    else:
        _shape_matrices(sheet)


def _shape_matrices(sheet: Sheet) -> None:
    """One row for each starting rating, one column for each rating at the end."""
    _join_year_and_part(sheet, "period")
    dated = claim(sheet, "period")
    if not claim(sheet, "from"):
        labelled = [n for n in sheet.columns if n != "period" and not values.is_numeric(sheet, n)]
        if not labelled:
            require(sheet, "from")
        sheet.rename(labelled[-1], "from")
    attributes = {*map(sheet.find, sheet.options.attributes or ()), *sheet.options.constants}
    starts = set(sheet.columns["from"].texts[:1000].to_pylist())
    if not dated:
        first = next(iter(sheet.columns))
        if first in starts or first == "from" or not claim_dates(sheet, "period"):
            _periods_from_titles(sheet)
    # Merged cells leave all but a matrix's first row without a period.
    sheet.columns["period"] = sheet.columns["period"].filled_down()
    origin = sheet.columns["from"]
    sheet.remove(origin.spread(origin.among(["total", "sum", "all"]), False), "a total")
    sheet.check_unnamed()
    ends = {
        name: re.sub(r"(?i)^to[ _.]", "", name)
        for name in sheet.columns
        if name not in ("period", "from", *attributes)
        and not values.numeric_share(sheet, name) <= 0
    }
    if not starts & set(ends.values()) and not agency_order(ends.values()):
        require(sheet, "to")
    for name in [name for name in ends if key(name) in ("total", "sum", "all")]:
        del sheet.columns[name], ends[name]
    sheet.melt({"count": list(ends)}, "to", list(ends.values()))
    sheet.ledger.found["layout"] = "matrix"


def _periods_from_titles(sheet: Sheet) -> None:
    """A matrix's period may stand above it or in its corner, or name its sheet or its file."""
    origin = sheet.columns["from"]
    names = (
        sheet.headers["from"],
        *sheet.titles[::-1],
        sheet.ledger.found.get("sheet", ""),
        stem(sheet),
    )
    first = next(filter(None, map(_period_in, names)), None)
    if first is None:
        require(sheet, "period")
    later = [_period_in(text) for text in origin.lines(slice(None))]
    is_title = np.array([period is not None for period in later], bool)
    sheet.add("period", Column.of_values([first, *later]).filled_down().take(slice(1, None)))
    sheet.remove(is_title, "the title of a matrix")


def _period_in(text: str) -> str | None:
    if looks_like_date(text):
        return text
    pattern = r"(?i)(?<!\d)(?:Q[1-4][-_ ]?)?\d{4}(?:[-_ ]?[QM]\d\d?|[-_]?\d\d(?:-\d\d)?)?(?!\d)"
    found = [each for each in re.findall(pattern, text) if looks_like_date(each)]
    return found[0] if len(found) == 1 else None


def shape_defaults(sheet: Sheet, options: PanelOptions) -> None:
    require_dates(sheet, "period")
    if any([claim(sheet, "exposures"), claim(sheet, "defaults")]):
        return
    wide: dict[str, dict[str, str]] = {"exposures": {}, "defaults": {}}
    for role, columns in wide.items():
        words = "|".join((role, *ALIASES[role]))
        for name in sheet.columns:
            if match := re.fullmatch(rf"(?i)(?:{words})[ _.:]+(.+)|(.+?)[ _.:]+(?:{words})", name):
                columns[match[1] or match[2]] = name
    levels = list(wide["defaults"])
    if not levels or set(levels) != set(wide["exposures"]):
        require(sheet, "exposures", "defaults")
    rated = set(levels) <= set(options.ratings) or all(map(notches, levels))
    melted = {role: [columns[level] for level in levels] for role, columns in wide.items()}
    sheet.melt(melted, "rating" if rated else "group", levels)


def shape_exposures(sheet: Sheet, options: PanelOptions) -> None:
    require_dates(sheet, "period", across="exposures")
    if not claim(sheet, "exposures"):
        numeric = [
            n for n in sheet.columns if n != "period" and values.numeric_share(sheet, n) > 0.5
        ]
        sheet.require("exposures", numeric if len(numeric) == 1 else ())


def shape_lgd(sheet: Sheet, options: PanelOptions) -> None:
    require_dates(sheet, "period")
    sheet.claim("id")
    if not claim(sheet, "lgd") and not (claim(sheet, "ead") and _claim_losses(sheet)):
        require(sheet, "lgd")


def shape_events(sheet: Sheet, options: PanelOptions) -> None:
    sheet.claim("period", ["date", *_EVENT_DATES])
    require_dates(sheet, "period")
    sheet.claim("id")
    if not claim(sheet, "lgd"):
        _claim_losses(sheet)
        claim(sheet, "ead")


def _claim_losses(sheet: Sheet) -> bool:
    return claim(sheet, "loss") or claim(sheet, "recovery")


def horizon_months(header: str) -> int | None:
    """Of a header such as `1-year`, `PD_12M` or `EDF 5y`."""
    pattern = r"(?:edf|pd)?(\d{1,3})(y|yr|years?|m|mo|mth|months?)(?:edf|pd)?"
    match = re.fullmatch(pattern, key(header))
    return int(match[1]) * (12 if match[2][0] == "y" else 1) if match else None


def shape_edf(sheet: Sheet, options: PanelOptions) -> None:
    require_dates(sheet, "period", across="edf")
    horizons = {name: months for name in sheet.columns if (months := horizon_months(name))}
    wanted = options.edf.horizon_months or 12
    if not claim(sheet, "edf") and horizons:
        fitting = [name for name, months in horizons.items() if months == wanted]
        if not fitting:
            cause = f"It has no {wanted}-month EDF, only {listing(horizons)}. Set `horizon_months`."
            raise sheet.ledger.refusal(cause)
        sheet.rename(fitting[0], "edf")
    for name in horizons:
        sheet.columns.pop(name, None)
    if "edf" in sheet.columns and horizon_months(sheet.headers["edf"]) not in (None, wanted):
        cause = f"Its EDFs are not over {wanted} months. Set `horizon_months` to theirs."
        raise sheet.ledger.refusal(cause, sheet.headers["edf"])
    if claim(sheet, "firm"):
        require(sheet, "edf")
    elif "edf" in sheet.columns:
        tab = sheet.ledger.found.get("sheet") if sheet.options.sheet else None
        firm = tab or re.sub(r"(?i)^(?:pd|edf)[_ -]+(?=.)|(?<=.)[_ -]+(?:pd|edf)$", "", stem(sheet))
        if not firm or key(firm) in ("edf", "edfs", "pd") or sheet.ledger.found.get("layout"):
            require(sheet, "firm")
        sheet.add("firm", Column.constant(firm, len(sheet.rows)))
        sheet.ledger.warn("firm_from_name", "It has no column `firm`: its own name is the firm's.")
    else:
        firms = [
            name
            for name in sheet.columns
            if name not in ("period", *sheet.options.constants)
            and not values.numeric_share(sheet, name) <= 0
        ]
        if not firms:
            require(sheet, "firm", "edf")
        sheet.melt({"edf": firms}, "firm", firms)


def shape_ratings(sheet: Sheet, options: PanelOptions) -> None:
    unnamed = [name for name in sheet.columns if name.startswith(UNNAMED)]
    sheet.require("firm", (*_FIRMS, *unnamed[:1], "sovereign", "country"))
    require_dates(sheet, "date", across="rating")
    wanted = agency_key(options.history.agency or "")
    if claim(sheet, "agency"):
        names = sheet.columns["agency"].texts[:1000].to_pylist()
        chosen = [name for name in names if agency_key(name) == wanted]
        if (wanted and not chosen) or (not wanted and len(set(map(agency_key, names))) > 1):
            cause = f"Choose one of {listing(names)} with the option `history.agency`."
            raise sheet.ledger.refusal(cause, sheet.headers["agency"])
        sheet.use("agency", "text")
        if wanted:
            sheet.keep_where("agency", chosen)
        del sheet.columns["agency"]
    own = [name for name in sheet.columns if wanted and agency_key(name) == wanted]
    sheet.require("rating", (*own, *ALIASES["rating"]))
    claim(sheet, "parent")
