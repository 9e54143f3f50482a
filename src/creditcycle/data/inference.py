"""A panel's frequency and rating scale, where no option gives them."""

from collections.abc import Iterable, Sequence

from creditcycle.data import limits
from creditcycle.data.builder import PanelBuilder, Sheets
from creditcycle.data.options import DEFAULT_STATE, WITHDRAWN
from creditcycle.data.periods import Frequency
from creditcycle.data.rating_scales import PAPER_SCALE, Scale, agency_order
from creditcycle.data.readers import date_columns
from creditcycle.data.readers.dates import Dates
from creditcycle.data.readers.sheet import Sheet
from creditcycle.data.tables.cells import table_refusal
from creditcycle.errors import listing


def find_frequency(sheets: Sheets) -> Frequency:
    """That of the counts, or else the finest of the other tables."""
    for tables in (("transitions", "defaults", "exposures"), ("macro", "edf"), ("lgd", "events")):
        if spacings := [_spacing(sheets[table]) for table in tables if table in sheets]:
            months = max(min(spacings), 1)
            return next(each for each in reversed(Frequency) if months % each.months == 0)
    return Frequency.MONTHLY


def _spacing(sheets: Sequence[Sheet]) -> int:
    regular = sheets[0].read_log.table not in ("lgd", "events")
    dates = Dates.joined([date_columns.dates(sheet, "period", regular) for sheet in sheets])
    spacing = dates.spacing() if dates.span() <= 1 else None
    return dates.span() if spacing is None else spacing


def find_scale(builder: PanelBuilder, sheets: Sheets) -> Scale:
    groups = builder.options.groups
    ratings = builder.scale.ratings or tuple(
        g for g in groups if g not in (DEFAULT_STATE, WITHDRAWN)
    )
    if not ratings and (ratings := _agencies_scale(builder, sheets)):
        message = f"The scale is {listing(ratings, 30)}. `ratings` sets another."
        builder.warn("ratings_assumed", message)
    limits.within(len(ratings), limits.RATINGS, "ratings")
    return Scale(ratings, groups)


def _agencies_scale(builder: PanelBuilder, sheets: Sheets) -> tuple[str, ...]:
    """Transitions need an order. Elsewhere a rating can do without, as one more attribute."""
    labels = _labels(sheets, ["transitions"], "from", "to")
    labels |= _labels(sheets, ["defaults", "exposures"], "rating")
    for table, rows in builder.tables.items():
        if table != "macro" and "rating" in rows:
            labels |= set(rows["rating"].unique())
    labels -= {label for listed in builder.options.groups.values() for label in listed}
    ratings = agency_order(labels) or ()
    needing = next((table for table in ("transitions", "ratings") if table in sheets), None)
    if needing is None:
        used = _labels(sheets, sheets.keys() - {"macro"}, "rating")
        covered = {label.upper() for label in used} <= {rating.upper() for rating in ratings}
        return ratings if covered and not builder.is_update else ()
    if labels and not ratings:
        cause = f"The order of {listing(sorted(labels))} is not known."
        raise table_refusal(needing, f"{cause} List them in `ratings`, best first.")
    return ratings or PAPER_SCALE


def _labels(sheets: Sheets, tables: Iterable[str], *names: str) -> set[str]:
    return {
        label
        for table in tables
        for sheet in sheets.get(table, [])
        for name in filter(sheet.claim, names)
        for label in sheet.columns[name].texts[:1000].to_pylist()
    }
