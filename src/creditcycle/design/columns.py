"""Expanded terms. A column is a product of levels, measures and at most one factor."""

from typing import Literal

from creditcycle.records import Record

Source = Literal["column", "time", "season", "series", "component", "contagion"]


class Level(Record):
    """1 where `column` is `level`, else 0."""

    column: str
    level: str


class Measure(Record):
    """A number that a cell has in a period, `lag` periods back, perhaps through a spline."""

    source: Source
    name: str
    lag: int = 0
    knots: tuple[float, ...] = ()
    knot: int = 0

    @property
    def random(self) -> bool:
        """Whether its future differs from path to path."""
        return self.source in ("series", "component", "contagion")


class Column(Record):
    """What one coefficient multiplies. `name` is the coefficient's: `defaults[rating=B]`."""

    name: str
    factor: str | None = None
    levels: tuple[Level, ...] = ()
    measures: tuple[Measure, ...] = ()

    @property
    def dummy(self) -> bool:
        """Whether it only shifts the signal of some cells or periods."""
        return self.factor is None and not self.measures

    @property
    def dated(self) -> bool:
        """Whether it holds in one period only."""
        return any(level.column == "period" for level in self.levels)


class FactorColumns(Record):
    """The macro series that move one factor. Each column is a single measure."""

    drives: tuple[Column, ...]
    shifts: tuple[Column, ...]


class BlockDesign(Record):
    """The signal of one block, and the cells that it can be computed for."""

    columns: tuple[Column, ...]
    levels: dict[str, tuple[str, ...]]
    """For each text attribute that the signal needs, the levels that the sample held."""
    numeric: tuple[str, ...]
    """The numeric attributes that the signal needs."""
    unseen: tuple[Column, ...] = ()
    """Combinations of levels with a term of their own but no data, and so with no signal."""
    cells: tuple[tuple[Level, ...], ...] = ()
    """Those that deviate from the common cycle."""
    sized: tuple[tuple[Level, ...], ...] = ()
    """Those with a precision, or an effective size of their rates, of their own."""

    @property
    def attributes(self) -> tuple[str, ...]:
        return (*self.levels, *self.numeric)
