"""From each credit table's layouts, wide or long, to its tidy columns."""

import re

from creditcycle.data import units
from creditcycle.data.options import PanelOptions
from creditcycle.data.rating_scales import agency_key, notches
from creditcycle.data.readers import values
from creditcycle.data.readers.column import SheetColumn
from creditcycle.data.readers.layout import key
from creditcycle.data.readers.sheet import UNNAMED, Sheet
from creditcycle.data.tables import arrears
from creditcycle.data.tables.headers import ALIASES, BALANCES, claim, require, require_dates, stem
from creditcycle.data.tables.matrices import shape_matrices
from creditcycle.errors import listing


def shape_transitions(sheet: Sheet, options: PanelOptions) -> None:
    if claim(sheet, "to"):
        require(sheet, "from")
        require_dates(sheet, "period", across="count")
        require(sheet, "count")
    else:
        shape_matrices(sheet, options.frequency)


def shape_defaults(sheet: Sheet, options: PanelOptions) -> None:
    require_dates(sheet, "period", across="rate")
    if claim(sheet, "defaults") and (
        values.unit_in_header(sheet, "defaults") or values.marked_as_share(sheet, "defaults").all()
    ):
        sheet.rename("defaults", "rate")
    # Whether a rate stands for the defaults or is an attribute depends on the panel's table.
    if any([claim(sheet, "exposures"), claim(sheet, "defaults")]) or _has_rates(sheet):
        return
    wide = {role: _by_level(sheet, role) for role in ("exposures", "rate")}
    counts = {
        k: n for k, n in _by_level(sheet, "defaults").items() if n not in wide["rate"].values()
    }
    if counts and all(_without_unit(name) != name for name in counts.values()):
        wide = (
            {"exposures": wide["exposures"], "rate": counts}
            if wide["exposures"]
            else {"rate": counts}
        )
    elif counts:
        wide = {"exposures": wide["exposures"], "defaults": counts}
    elif not wide["exposures"]:
        wide = {"rate": wide["rate"] or _bare_rates(sheet)}
    levels = list(counts or wide["rate"])
    if not levels or any(set(columns) != set(levels) for columns in wide.values()):
        require(sheet, "exposures", "defaults")
    rated = set(levels) <= set(options.ratings) or all(map(notches, levels))
    melted = {role: [columns[level] for level in levels] for role, columns in wide.items()}
    sheet.melt(melted, "rating" if rated and "rating" not in sheet.columns else "group", levels)


def _has_rates(sheet: Sheet) -> bool:
    """Or balances alone, with which an update corrects their exposures."""
    names = ("rate", *ALIASES["rate"], *BALANCES)
    return not set(map(key, sheet.columns)).isdisjoint(map(key, names))


def _by_level(sheet: Sheet, role: str) -> dict[str, str]:
    """The headers such as `defaults BB`, `BB_defaults (%)` or `BBdefaults`, by their level."""
    names = sorted((role, *ALIASES[role]), key=len, reverse=True)
    words = "|".join(name.replace("_", "[ _]?") for name in names)
    long = "|".join(name.replace("_", "[ _]?") for name in names if len(name) > 3)
    for pattern in (
        rf"(?i)(?:{words})[ _.:]+(.+)|(.+?)[ _.:]+(?:{words})",
        rf"(?i)(?:{long})(.+)|(.+?)(?:{long})",
    ):
        matches = {name: re.fullmatch(pattern, _without_unit(name)) for name in sheet.columns}
        if found := {m[1] or m[2]: name for name, m in matches.items() if m}:
            return found
    return {}


def _without_unit(header: str) -> str:
    return re.sub(r"(?i)\s*(?:[(\[](?:in )?(?:%|percent|bps?)[)\]]|%)", "", header) or header


def _bare_rates(sheet: Sheet) -> dict[str, str]:
    """Columns that bear only a level's name, unless their numbers may as well be counts."""
    others = [name for name in sheet.columns if name not in ("period", *sheet.options.constants)]
    names = [name for name in others if values.numeric_share(sheet, name) > 0.5]
    whole = [sheet.columns[name].matches(r"[1-9]\d*(\.0*)?") for name in names]
    zero = [sheet.columns[name].matches(r"0(\.0*)?") for name in names]
    like_counts = any(each.any() for each in whole) and all(
        (a | b).all() for a, b in zip(whole, zero, strict=True)
    )
    if (like_counts and not sheet.options.unit) or len(names) < min(len(others), 2):
        return {}
    if names:
        message = f"Each of these columns was taken as a cell's default rates: {listing(names)}."
        sheet.read_log.warn("rates_assumed", message)
    return {_without_unit(name): name for name in names}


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
    if not _claim_rates(sheet) and not (claim(sheet, "ead") and _claim_losses(sheet)):
        require(sheet, "lgd")


def shape_events(sheet: Sheet, options: PanelOptions) -> None:
    sheet.claim("period", ["date", *ALIASES["default_date"]])
    require_dates(sheet, "period")
    sheet.claim("id")
    if not _claim_rates(sheet):
        _claim_losses(sheet)
        claim(sheet, "ead")


def _claim_rates(sheet: Sheet) -> bool:
    return claim(sheet, "lgd") or sheet.claim("recovery_rate")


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
            raise sheet.read_log.refusal(cause)
        sheet.rename(fitting[0], "edf")
    for name in horizons:
        sheet.columns.pop(name, None)
    years = values.stated(sheet, "edf", units.horizon_in) if "edf" in sheet.columns else None
    if years and abs(years * 12 - wanted) > 0.5:
        cause = f"Its EDFs are not over {wanted} months. Set `horizon_months` to theirs."
        raise sheet.read_log.refusal(cause, sheet.headers["edf"])
    if claim(sheet, "firm"):
        require(sheet, "edf")
    elif "edf" in sheet.columns:
        tab = sheet.read_log.found.get("sheet") if sheet.options.sheet else None
        firm = tab or re.sub(r"(?i)^(?:pd|edf)[_ -]+(?=.)|(?<=.)[_ -]+(?:pd|edf)$", "", stem(sheet))
        if not firm or key(firm) in ("edf", "edfs", "pd") or sheet.read_log.found.get("layout"):
            require(sheet, "firm")
        sheet.add("firm", SheetColumn.constant(firm, len(sheet.rows)))
        sheet.read_log.warn(
            "firm_from_name", "It has no column `firm`: its own name is the firm's."
        )
    else:
        firms = [name for name in sheet.columns if name not in ("period", *sheet.options.constants)]
        if words := [name for name in firms if values.numeric_share(sheet, name) == 0]:
            message = f"These hold no numbers, and are taken as attributes: {listing(words)}."
            sheet.read_log.warn("column_is_text", message)
        firms = [name for name in firms if name not in words]
        if not firms:
            require(sheet, "firm", "edf")
        sheet.melt({"edf": firms}, "firm", firms)


def shape_ratings(sheet: Sheet, options: PanelOptions) -> None:
    unnamed = [name for name in sheet.columns if name.startswith(UNNAMED)]
    rated = any(key(name) in map(key, ("rating", *ALIASES["rating"])) for name in sheet.columns)
    by_days = bool(options.history.bands or not (rated or options.history.agency))
    by_days = by_days and arrears.claim_days(sheet)
    firms = (*ALIASES["firm"], *unnamed[:1], "sovereign", "country", *arrears.LOANS)
    sheet.require("firm", (*arrears.LOANS, *firms) if by_days else firms)
    require_dates(sheet, "date", across="rating")
    wanted = agency_key(options.history.agency or "")
    if claim(sheet, "agency"):
        names = sheet.columns["agency"].texts[:1000].to_pylist()
        chosen = [name for name in names if agency_key(name) == wanted]
        if (wanted and not chosen) or (not wanted and len(set(map(agency_key, names))) > 1):
            cause = f"Choose one of {listing(names)} with the option `history.agency`."
            raise sheet.read_log.refusal(cause, sheet.headers["agency"])
        sheet.use("agency", "text")
        if wanted:
            sheet.keep_where("agency", chosen)
        del sheet.columns["agency"]
    own = [name for name in sheet.columns if wanted and agency_key(name) == wanted]
    if by_days:
        sheet.columns.pop(sheet.find("rating") or "", None)
    elif options.history.bands:
        sheet.require(arrears.DAYS, ["rating"])
    else:
        sheet.require("rating", (*own, *ALIASES["rating"]))
    claim(sheet, "parent")
    claim(sheet, "default")
    claim(sheet, "default_date")
