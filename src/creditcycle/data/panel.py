"""Tidy, immutable tables on one calendar."""

import hashlib
import json
from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from creditcycle.data import reading, storage
from creditcycle.data.builder import (
    MODELLED,
    SOURCES,
    TABLES,
    PanelBuilder,
    PanelMetadata,
    Provenance,
    Sheets,
)
from creditcycle.data.inference import find_frequency
from creditcycle.data.load import inherited, open_tables
from creditcycle.data.macro import scenario_marks
from creditcycle.data.macro import table as macro
from creditcycle.data.options import (
    DEFAULT_STATE,
    MacroOptions,
    PanelOptions,
    ReadOptions,
    Series,
    layered,
)
from creditcycle.data.periods import Frequency
from creditcycle.data.rating_scales import Scale
from creditcycle.data.readers.read_log import notices
from creditcycle.data.readers.sources import Sources
from creditcycle.data.summary import summarise
from creditcycle.data.tables import frames
from creditcycle.data.tables.arrears import with_bands
from creditcycle.errors import InputError, Notice, Problem, gravest_first, listing, stored_notices
from creditcycle.notebook import html

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Panel:
    """A bank's data, checked and tidy. `read_panel` makes one.

    In `_tables`, `period` is an integer (see `Frequency`) and rows are sorted by it. Text columns
    have pandas' `str` type and all others are numbers. Only `macro` has missing values, and no
    table is empty.
    """

    frequency: Frequency
    ratings: tuple[str, ...]
    """The scale, best first, without the default state."""
    _tables: Mapping[str, pd.DataFrame]
    edf_years: float = 1.0
    """The horizon of the EDFs."""
    warnings: tuple[Notice, ...] = ()
    """Of the reading or the update that made this panel."""
    report: Mapping[str, Any] = field(default_factory=dict)
    """What that reading or update understood, as JSON values."""
    _provenance: Provenance = field(default_factory=Provenance)

    def __post_init__(self) -> None:
        object.__setattr__(self, "warnings", gravest_first(self.warnings))

    def __repr__(self) -> str:
        sizes = ", ".join(f"{name}: {len(rows):,} rows" for name, rows in self._tables.items())
        span = f", {self.first_period} to {self.last_period}" if self._tables else ""
        lines = [f"Panel({self.frequency}{span}; {sizes})"]
        return "\n".join(lines + [str(notice) for notice in self.warnings])

    def _repr_html_(self) -> str:
        figures = {"Frequency": self.frequency, "Ratings": " ".join(self.ratings) or None}
        tables = [
            {"table": name, "rows": f"{len(rows):,}"}
            | {"first_period": self.frequency.label(rows["period"].iloc[0])}
            | {"last_period": self.frequency.label(rows["period"].iloc[-1]), "columns": list(rows)}
            for name, rows in self._tables.items()
        ]
        return html.page("Panel", figures, self.warnings, html.table(pd.DataFrame(tables)))

    def plot(self) -> "Figure":
        """The default rates, the mean LGD and EDF and the macro series, as a plotly figure."""
        from creditcycle.notebook.plots import panel_plot

        return panel_plot({name: self.table(name) for name in self.tables}, DEFAULT_STATE)

    @property
    def tables(self) -> tuple[str, ...]:
        """The tables that a model can explain."""
        return tuple(self._tables)

    @property
    def sources(self) -> tuple[str, ...]:
        """The tables that others were counted from: `ratings`, or `events` and `exposures`."""
        return tuple(self._provenance.sources)

    @property
    def first_period(self) -> str:
        return self.frequency.label(min(rows["period"].iloc[0] for rows in self._tables.values()))

    @property
    def last_period(self) -> str:
        return self.frequency.label(max(rows["period"].iloc[-1] for rows in self._tables.values()))

    @property
    def counted_from_ratings(self) -> frozenset[str]:
        """The tables that were counted from a rating history."""
        counted = self._provenance.metadata.counted
        return frozenset(table for table in self._tables if counted.get(table) == "ratings")

    @property
    def has_rates(self) -> bool:
        """Whether the table `defaults` holds rates in place of counts."""
        rows = self._tables.get("defaults")
        return rows is not None and frames.holds_rates("defaults", rows)

    @cached_property
    def digest(self) -> str:
        """SHA-256 of the calendar, the scale and the tables, in any order of rows and columns."""
        edf_years = self.edf_years if "edf" in self._tables else None
        digest = hashlib.sha256(json.dumps([self.frequency, self.ratings, edf_years]).encode())
        for table in sorted(self._tables):
            rows, columns = self._tables[table], []
            for name in sorted(rows.columns):
                column, levels = rows[name], []
                if frames.is_text(column):
                    column, levels = pd.factorize(column, sort=True)
                digest.update(json.dumps([table, name, len(rows), list(levels)]).encode())
                columns.append(np.nan_to_num(np.asarray(column, "<f8"), nan=np.inf))
            order = np.lexsort(columns)
            for column in columns:
                digest.update(column[order].tobytes())
        return digest.hexdigest()

    def table(self, name: str) -> pd.DataFrame:
        """The tidy rows as they were understood, of one of `tables` or `sources`."""
        tables = {**self._tables, **self._provenance.sources}
        if name not in tables:
            raise InputError(f"The panel has no table {name!r}, only {listing(tables)}.")
        rows = tables[name].copy(deep=False)
        if name == "ratings":
            days, distinct = pd.factorize(rows["date"])
            rows["date"] = pd.array(distinct.to_numpy().astype("M8[D]").astype(str), "str")[days]
            if rows["parent"].isna().all():
                del rows["parent"]
            return rows.astype(dict.fromkeys(rows.select_dtypes("category").columns, "str"))
        periods, distinct = pd.factorize(rows["period"])
        rows["period"] = pd.array([self.frequency.label(p) for p in distinct], "str")[periods]
        if name != "macro" and "id" in rows:
            rows["id"] = rows["id"].where(rows["id"] != "")
        return rows

    def frame(self, table: str) -> pd.DataFrame:
        """A table for computing, with integer periods."""
        return self._tables[table].copy(deep=False)

    def attributes(self, table: str) -> tuple[str, ...]:
        """The columns that describe a cell of a credit table: `firm` is one, `from` is not."""
        return tuple(frames.attributes_of(table, self._tables[table]))

    def updated(
        self,
        tables: Mapping[str, Sources],
        options: PanelOptions | Mapping[str, Any] | None = None,
    ) -> "Panel":
        """A new panel with new periods, late data or corrections, read as the first files were.

        A value replaces the one with the same period and cell, and `None` in a row removes it.
        Rows of `lgd` replace all of their period's, unless they have an `id`.
        """
        given = PanelOptions.of(options)
        builder = self._builder(given)
        sheets = open_tables(tables, given, builder.metadata)
        if not sheets and not (given.history.end and "ratings" in builder.tables):
            raise InputError("The update has no rows.")
        # A table that is new to the panel brings its options along.
        new = [table for table in sheets if table not in builder.tables]
        parts = {"history" if table == "ratings" else table: given.of_table(table) for table in new}
        if given.macro.series and "macro" not in new:
            was_open = not builder.metadata.options.macro.series
            parts["macro"] = MacroOptions(series=given.macro.series, keep_others=was_open)
        lasting = PanelOptions(groups=given.groups).model_copy(update=parts)
        builder.update_metadata(options=layered(PanelOptions, builder.metadata.options, lasting))
        return _finished(builder, sheets)

    def until(self, period: int) -> "Panel":
        """The panel as it was known at the end of `period`.

        A rating history is counted again, since a later default changes how a withdrawal counts.
        """
        builder = self._builder(PanelOptions())
        before, last_day = reading.snapshot(builder), int(self.frequency.last_days(period))
        if (builder.metadata.history_end or period) > period:
            actions = builder.tables["ratings"]
            builder.tables["ratings"] = actions[actions["date"] <= last_day]
            builder.update_metadata(history_end=period)
            reading.recount(builder, before, "ratings")
        for name, rows in list(builder.tables.items()):
            if name != "ratings" and rows["period"].iloc[-1] > period:
                builder.tables[name] = rows[: rows["period"].searchsorted(period, "right")]
                if not len(builder.tables[name]):
                    del builder.tables[name]
        builder.raw = {name: raw.until(last_day) for name, raw in builder.raw.items()}
        return replace(self, **_contents(builder))

    def read_scenario(
        self, sources: Sources, options: ReadOptions | Mapping[str, Any] | None = None
    ) -> pd.DataFrame:
        """Future rows of `macro`, from final values or from raw levels, with integer periods.

        The frame's `attrs["warnings"]` holds the notices.
        """
        if not self._provenance.metadata.series:
            raise InputError("The panel has no macro series for a scenario to set.")
        chosen = ReadOptions.of(options).model_dump(include=set(ReadOptions.model_fields))
        if scenario_marks.is_marked(sources):
            sources, chosen["transformed"] = scenario_marks.unmarked(sources), True
        given = PanelOptions.of({"macro": chosen})
        builder = self._builder(given)
        builder.is_update = False
        sheets = open_tables({"macro": sources}, given, builder.metadata, only_known=True)
        builder.sheets = sheets.get("macro", [])
        rows = macro.scenario_rows(builder, builder.sheets)
        rows.attrs["warnings"] = (
            *notices(sheet.read_log for sheet in builder.sheets),
            *builder.notices,
        )
        return rows

    def write_scenario(self, rows: pd.DataFrame) -> list[dict[str, Any]]:
        """Final values, with labels in `period`, as rows that `read_scenario` takes unchanged."""
        could_be_raw = any(name in self._provenance.raw for name in rows)
        return scenario_marks.written(rows, marked=could_be_raw)

    def to_bytes(self) -> bytes:
        return storage.pack(*self._parts())

    @classmethod
    def from_bytes(cls, stored: bytes) -> "Panel":
        return cls._of_parts(*storage.unpack(stored))

    def _parts(self) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
        """All that is stored: JSON values, and frames by name."""
        raw_index, raw_rows = storage.raw_frame(self._provenance.raw)
        manifest = {
            "frequency": self.frequency,
            "ratings": self.ratings,
            "edf_years": self.edf_years,
            "warnings": [asdict(notice) for notice in self.warnings],
            "report": self.report,
            "memory": self._provenance.metadata.model_dump(mode="json", exclude_defaults=True),
            "raw": raw_index,
        }
        return manifest, {**self._tables, **self._provenance.sources, "raw": raw_rows}

    @classmethod
    def _of_parts(cls, manifest: Mapping[str, Any], tables: dict[str, pd.DataFrame]) -> "Panel":
        raw = storage.raw_series(manifest["raw"], tables.pop("raw"))
        sources = {name: tables.pop(name) for name in SOURCES if name in tables}
        return cls(
            Frequency(manifest["frequency"]),
            tuple(manifest["ratings"]),
            tables,
            manifest["edf_years"],
            stored_notices(manifest["warnings"]),
            manifest["report"],
            Provenance(PanelMetadata.model_validate(manifest["memory"]), sources, raw),
        )

    def _builder(self, given: PanelOptions) -> PanelBuilder:
        provenance = self._provenance
        stored = inherited(provenance.metadata.options).model_copy(
            update={"frequency": self.frequency, "ratings": self.ratings}
        )
        options = layered(PanelOptions, stored, given)
        tables = {**self._tables, **provenance.sources}
        _refuse_changes(stored, options, tables, provenance.metadata.series)
        scale = Scale(options.ratings, {})
        return PanelBuilder(
            self.frequency, scale, tables, dict(provenance.raw), provenance.metadata, options, True
        )


def groups_of(panel: Panel) -> Mapping[str, Sequence[str]]:
    """For its ratings, D and NR: the labels that its options say mean them."""
    return panel._provenance.metadata.options.groups


def read_panel(
    tables: Mapping[str, Sources], options: PanelOptions | Mapping[str, Any] | None = None
) -> Panel:
    """Read files, data frames or lists of rows, by table, into a panel.

    The tables are `macro`, `transitions`, `defaults`, `lgd` and `edf`; `ratings`, a history that is
    counted into transitions and defaults; and `events` with `exposures`, a list of defaults.
    Raises `InputError`, whose `problems` name the table, row, column, value and cause.
    """
    given = PanelOptions.of(options)
    sheets = open_tables(tables, given, PanelMetadata())
    if not sheets:
        raise InputError(f"A panel needs rows in at least one of {listing(TABLES)}.")
    given = with_bands(given, sheets)
    frequency = given.frequency or find_frequency(sheets)
    builder = PanelBuilder(
        frequency, Scale(given.ratings, {}), {}, {}, PanelMetadata(options=given), given
    )
    if given.frequency is None:
        builder.warn("frequency_assumed", f"The panel is {frequency}. `frequency` sets another.")
    return _finished(builder, sheets)


def without_periods(panel: Panel, periods: Collection[int]) -> Panel:
    """For computing only: the sources that its tables were counted from are left as they are."""
    if not periods:
        return panel
    kept = {name: rows[~rows["period"].isin(periods)] for name, rows in panel._tables.items()}
    return replace(panel, _tables={name: rows for name, rows in kept.items() if len(rows)})


def with_tables(panel: Panel, tables: Mapping[str, pd.DataFrame]) -> Panel:
    """For computing only: a panel on the same calendar that has just these tidy tables."""
    return Panel(panel.frequency, panel.ratings, tables, panel.edf_years)


def _refuse_changes(
    stored: PanelOptions, options: PanelOptions, tables: Collection[str], series: Sequence[str]
) -> None:
    """What the stored rows were made with cannot change under them."""
    fixed: dict[str, tuple[Any, Any]] = {"frequency": (stored.frequency, options.frequency)}
    fixed["ratings"] = (stored.ratings or options.ratings, options.ratings)
    if "edf" in tables:
        fixed["edf.horizon_months"] = (
            stored.edf.horizon_months or 12,
            options.edf.horizon_months or 12,
        )
    if "ratings" in tables:
        was, now = stored.history, options.history
        for name in (
            "start",
            "age",
            "initial_rating",
            "snapshots",
            "parent_days",
            "bands",
            "probation",
        ):
            fixed[f"history.{name}"] = (getattr(was, name), getattr(now, name))
    for name in options.macro.series.keys() & set(series):
        recipe = stored.macro.series.get(name, Series())
        fixed[f"macro.series.{name}"] = (recipe, options.macro.series[name])
    for name, (old, new) in fixed.items():
        if old != new:
            cause = f"An update cannot change `{name}`. Make a new panel."
            raise InputError(cause, [Problem(column=name, cause=cause)])


def _finished(builder: PanelBuilder, sheets: Sheets) -> Panel:
    before = dict(builder.tables)
    reading.fill(builder, sheets)
    report, warnings = summarise(builder, before)
    return Panel(
        frequency=builder.frequency,
        ratings=builder.scale.ratings,
        edf_years=(builder.options.edf.horizon_months or 12) / 12,
        warnings=tuple(warnings),
        report=report.model_dump(mode="json"),
        **_contents(builder),
    )


def _contents(builder: PanelBuilder) -> dict[str, Any]:
    tables, sources = (
        {name: builder.tables[name] for name in names if name in builder.tables}
        for names in (MODELLED, SOURCES)
    )
    return {"_tables": tables, "_provenance": Provenance(builder.metadata, sources, builder.raw)}
