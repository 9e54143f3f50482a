"""What a user can say about their files. Ordinary files need none of it."""

from collections.abc import Mapping
from functools import cache
from typing import Annotated, Any, Literal, Self, TypeVar, cast

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from creditcycle.data import limits, units
from creditcycle.data.periods import Frequency
from creditcycle.data.text import normal
from creditcycle.errors import listing
from creditcycle.records import Record

DEFAULT_STATE = "D"
WITHDRAWN = "NR"


def _as_text(value: Any) -> Any:
    """Ratings and filter values may be written as JSON numbers."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str):
        return normal(value)
    return f"{value:.15g}" if isinstance(value, int | float) and abs(value) < 1e300 else value


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str | int | float) else value


def _known_unit(text: str) -> str:
    if not units.is_unit(text):
        known = listing([*units.SHARES, *units.YEARS, *units.SCALES], 30)
        raise ValueError(f"{text!r} is no unit. The units are {known}, and currencies' codes")
    return text


Name = Annotated[
    str,
    Field(min_length=1, max_length=limits.NAME_LENGTH, pattern=r"^[^\x00-\x1f]*$"),
    BeforeValidator(_as_text),
]
Names = Annotated[tuple[Name, ...], BeforeValidator(_as_list)]
Texts = Annotated[tuple[Annotated[str, BeforeValidator(_as_text)], ...], BeforeValidator(_as_list)]
Unit = Literal["fraction", "percent", "basis_points"]
UnitName = Annotated[Name, AfterValidator(_known_unit)]
Aggregate = Literal["last", "mean", "sum", "volatility"]
Step = Literal[
    "none", "log", "diff", "log_diff", "growth", "annual_diff", "annual_log_diff", "annual_growth"
]
Steps = Annotated[tuple[Step, ...], Field(max_length=5), BeforeValidator(_as_list)]


class ReadOptions(Record):
    """How to read a file. What is left out is taken from the file itself."""

    encoding: Name | None = None
    """Such as `cp1251`. By default a byte-order mark, then UTF-8, then Windows-1252."""
    separator: Annotated[str, Field(pattern=r'^[^\r\n"\x00]$')] | None = None
    decimal: Literal[".", ","] | None = None
    """The decimal mark. The other of the two then separates thousands."""
    day_first: bool | None = None
    """Whether 01/02/2010 is the first of February."""
    missing: Texts = ()
    """Markers of a missing value besides the usual ones, such as `-999`."""
    unit: Unit | None = None
    """Of default rates, LGDs, EDFs and PDs."""
    units: dict[Name, UnitName] = Field(default_factory=dict)
    """By column, over what its header says: `{"lgd": "percent", "maturity": "months"}`. Amounts
    may be in `thousands` or `millions`, and a PD over a horizon such as `5 years`."""
    sheet: Names = ()
    """A workbook's sheet, by name or position from 1; several of them; or `*` for all."""
    header_row: int | None = Field(None, ge=1, le=limits.ROWS)
    """The line that holds the column names, from 1."""
    columns: dict[Name, Name] = Field(default_factory=dict)
    """The name that a column is to have, and its header in the file: `{"period": "Stichtag"}`."""
    constants: dict[Name, Name] = Field(default_factory=dict)
    """Columns that the file lacks, and the value of all their rows: `{"region": "US"}`."""
    where: dict[Name, Texts] = Field(default_factory=dict)
    """Keep the rows that have one of these values in each of these columns."""
    text: Names = ()
    """Columns whose numbers are labels."""
    ignore: Names = ()
    """Columns to leave out."""
    attributes: Names | None = None
    """The only columns to keep as attributes of the cell."""
    series_by: Names = ()
    """The columns whose values name a macro series, in a file with one row an observation."""
    transformed: bool | None = None
    """Whether macro values are final, though their columns bear the names of raw series."""


class Series(Record):
    """How to make a macro series. The fields apply in the order in which they stand."""

    column: Name | None = None
    """The raw series. By default it has the name of the result."""
    aggregate: Aggregate | None = None
    """From finer data to the panel's periods. The default is `mean`."""
    window: int | None = Field(None, ge=3, le=10_000)
    """For `volatility`: the trailing number of returns. By default, those of the period."""
    minus: Name | None = None
    """A raw series to subtract, for a spread."""
    over: Name | None = None
    """A raw series to divide by, for a ratio."""
    transform: Steps | None = None
    """One step, or several in order. By default a FRED-MD or FRED-QD file's own code."""
    scale: float = 1.0
    """A factor on the result, such as 100."""

    @model_validator(mode="after")
    def _window_needs_volatility(self) -> Self:
        if self.window is not None and self.aggregate != "volatility":
            raise ValueError('`window` goes with "aggregate": "volatility"')
        return self

    @property
    def inputs(self) -> tuple[str, ...]:
        return tuple(name for name in (self.column, self.minus, self.over) if name is not None)


def _as_recipes(value: Any) -> Any:
    """`["gdp"]` and `{"gdp": "GDPC1"}` are short for recipes that only name a column."""
    value = _as_list(value)
    if isinstance(value, list | tuple) and all(isinstance(name, str) for name in value):
        return {name: {} for name in value}
    if isinstance(value, Mapping):
        return {k: {"column": v} if isinstance(v, str) else v for k, v in value.items()}
    return value


class MacroOptions(ReadOptions):
    series: Annotated[dict[Name, Series], BeforeValidator(_as_recipes)] = Field(
        default_factory=dict, max_length=limits.SERIES
    )
    """The series to make, by name. By default every numeric column is one."""
    keep_others: bool = False
    """Also keep the columns that `series` does not use."""
    aggregate: Aggregate | None = None
    """For series that name none."""
    transform: Steps | None = None
    """For series that name none. `none` leaves FRED-MD and FRED-QD files in levels."""


class DefaultsOptions(ReadOptions):
    annualised: bool | None = None
    """Whether the rates are at a yearly pace. They are then divided by the periods in a year."""


class EdfOptions(ReadOptions):
    horizon_months: int | None = Field(None, ge=1, le=360)
    """The horizon of the EDFs, 12 by default. It picks the column of a file that has several."""
    aggregate: Literal["last", "mean"] = "last"
    """From finer data to the panel's periods."""


class HistoryOptions(ReadOptions):
    """How the `ratings` table, a history of rating actions, is read and counted."""

    agency: Name | None = None
    """Whose ratings to count, where the file has those of several agencies."""
    start: Name | None = None
    """The first period to count. Earlier actions only set the ratings at its start."""
    end: Name | None = None
    """The last period that the history covers. By default, that of its last action."""
    age: bool | Annotated[tuple[Annotated[int, Field(ge=1, le=400)], ...], Field(max_length=50)] = (
        False
    )
    """Add the attribute `age`: whole years since the first rating, or bands with these edges."""
    initial_rating: bool = False
    """Add the attribute `initial_rating`."""
    snapshots: bool | None = None
    """Whether each date lists all firms that are rated, so that one that is absent is withdrawn."""
    parent_days: int = Field(0, ge=0, le=3_660)
    """A default within this many days of the parent's is left out."""
    bands: Annotated[
        tuple[Annotated[int, Field(ge=1, le=3_660)], ...],
        Field(max_length=limits.RATINGS),
        AfterValidator(lambda days: tuple(sorted(set(days)))),
    ] = ()
    """For a history of `days_past_due`: where each band after the first begins. The last is
    default. They are 30, 60 and 90 unless the file has ratings."""
    probation: int | None = Field(None, ge=0, le=120)
    """The months out of default after which a firm is cured, and can default again. By default 0
    for days past due, while a rated firm is never cured."""


class PanelOptions(ReadOptions):
    """A panel's calendar and rating scale, and how to read its files.

    Reading options hold for all files here, for one table under its name, and for one file under
    its name in `files`. The narrowest wins.
    """

    name: Annotated[str, Field(max_length=limits.NAME_LENGTH, pattern=r"^[^\x00]*$")] | None = None
    frequency: Frequency | None = None
    """By default that of the credit counts, or else of the finest table."""
    ratings: Annotated[Names, Field(max_length=limits.RATINGS)] = ()
    """The scale, best first. The default state is called `D`."""
    groups: dict[Name, Names] = Field(default_factory=dict)
    """For a rating of the scale, `D` or `NR`: the labels in the files that mean it."""
    macro: MacroOptions = MacroOptions()
    transitions: ReadOptions = ReadOptions()
    defaults: DefaultsOptions = DefaultsOptions()
    lgd: ReadOptions = ReadOptions()
    edf: EdfOptions = EdfOptions()
    history: HistoryOptions = HistoryOptions()
    """For the table `ratings`."""
    events: ReadOptions = ReadOptions()
    exposures: ReadOptions = ReadOptions()
    files: dict[Name, ReadOptions] = Field(default_factory=dict)

    @field_validator("ratings", mode="before")
    @classmethod
    def _scale_is_a_list(cls, ratings: Any) -> Any:
        if isinstance(ratings, Mapping):
            raise ValueError(
                "this is the scale, a list; `groups` maps labels to it, and the options of the "
                "table `ratings` stand under `history`"
            )
        return () if ratings is None else ratings

    @field_validator("ratings")
    @classmethod
    def _scale_is_ordered(cls, ratings: tuple[str, ...]) -> tuple[str, ...]:
        if ratings and ratings[-1].upper() in (DEFAULT_STATE, "DEF", "DEFAULT"):
            ratings = ratings[:-1]
        if DEFAULT_STATE in ratings:
            raise ValueError(f"{DEFAULT_STATE} is the default state and can only come last")
        if len(set(ratings)) < len(ratings):
            raise ValueError("a rating is listed twice")
        return ratings

    def of_table(self, table: str) -> ReadOptions:
        options: ReadOptions = getattr(self, "history" if table == "ratings" else table)
        return options

    def of_file(self, table: str, file: str) -> ReadOptions:
        layers = (self, self.of_table(table), *filter(None, [self.files.get(file)]))
        return layered(ReadOptions, *layers)


Options = TypeVar("Options", bound=Record)


def layered(kind: type[Options], *layers: Record) -> Options:
    """The fields of `kind` that the layers set, later ones winning. Mappings and lists add up."""
    defaults = _defaults(kind)
    merged: dict[str, Any] = {}
    for layer in layers:
        for name, value in vars(layer).items():
            if value == vars(defaults).get(name, value):
                continue
            if name in merged and isinstance(value, dict):
                value = merged[name] | value
            elif name in merged and name in ("missing", "text", "ignore"):
                value = tuple(dict.fromkeys(merged[name] + value))
            elif name in merged and isinstance(value, Record):
                value = layered(type(value), merged[name], value)
            merged[name] = value
    return cast(Options, defaults.model_copy(update=merged))


@cache
def _defaults(kind: type[Record]) -> Record:
    return kind()
