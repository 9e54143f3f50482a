"""Each cell's own lasting deviation from the common cycle, and its passing noise.

A cell's effect is  deviation × (an autoregression of unit variance) + noise × (a standard normal),
and is added to its signal. All its obligors share it.
"""

from collections.abc import Mapping, Sequence
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np
import pandas as pd

from creditcycle.design.columns import Level
from creditcycle.design.design import Design
from creditcycle.design.parameters import Parameter, Role
from creditcycle.design.tables import place_among
from creditcycle.errors import LimitError, listing
from creditcycle.records import Floats, Indices
from creditcycle.spec.fields import DeviationSpec
from creditcycle.spec.terms import quote

MAX_CELLS = 1_000
Cell = tuple[Level, ...]


class Effects(NamedTuple):
    """The cells of all blocks that have effects, with their parameters' places or −1."""

    blocks: tuple[str, ...]
    cells: tuple[Cell, ...]
    deviation: Indices  # (effects,)
    noise: Indices  # (effects,)
    lags: Indices  # (effects, 2)

    @classmethod
    def of(cls, design: Design) -> "Effects":
        blocks, cells, places = [], [], []
        for block, layout in design.blocks.items():
            spec = design.spec.block(block).deviations
            lags = [*design.having("deviation_persistence", block), -1, -1][:2]
            for cell in layout.cells if spec else ():
                names = [_name(block, role, cell, spec) for role in ("deviation", "noise")]
                blocks.append(block)
                cells.append(cell)
                places.append([*(design.index.get(name, -1) for name in names), *lags])
        table = np.array(places, "i4").reshape(-1, 4)
        return cls(tuple(blocks), tuple(cells), table[:, 0], table[:, 1], table[:, 2:])

    def sizes(self, values: Floats) -> tuple[Floats, Floats]:  # (..., parameters) -> (..., effects)
        """The standard deviations of the lasting part and of the noise."""
        deviation, noise = self.deviation, self.noise
        return values[..., deviation] * (deviation >= 0), values[..., noise] * (noise >= 0)

    def of_rows(self, block: str, rows: pd.DataFrame) -> Indices:  # (rows,)
        """Each row's effect, or −1."""
        own = [k for k, name in enumerate(self.blocks) if name == block]
        if not own or not self.cells[own[0]]:
            return np.full(len(rows), own[0] if own else -1, "i4")
        found = place_among([self.cells[k] for k in own], rows)
        return np.where(found < 0, -1, found + own[0]).astype("i4")


def cells_of(
    block: str, spec: DeviationSpec, levels: Mapping[str, Sequence[str]]
) -> tuple[Cell, ...]:
    """Every combination of the levels, so that a loan in one without data deviates too."""
    by = spec.by or ()
    if (count := prod(len(levels[column]) for column in by)) > MAX_CELLS:
        raise LimitError(
            f"{listing(by)} make {count:,} cells of {block}, over the limit of {MAX_CELLS:,} for "
            f"deviations. Name fewer attributes in {block}.deviations.by."
        )
    return tuple(product(*([Level(column=c, level=each) for each in levels[c]] for c in by)))


def parameters_of(block: str, spec: DeviationSpec, cells: Sequence[Cell]) -> list[Parameter]:
    roles: list[Role] = [*["deviation"] * bool(spec.ar), *["noise"] * spec.noise]  # type: ignore[list-item]
    sizes = [
        Parameter(
            name=name, role=role, owner=block, lower=1e-4, upper=20, exchangeable=f"{block}.{role}"
        )
        for role in roles
        for name in dict.fromkeys(_name(block, role, cell, spec) for cell in cells)
    ]
    return sizes + [
        Parameter(name=f"{block}.{symbol}", role="deviation_persistence", owner=block)
        for symbol in ("phi", "phi2")[: spec.ar]
    ]


def _name(block: str, role: str, cell: Cell, spec: DeviationSpec | None) -> str:
    """`defaults.noise`, or `defaults.noise[state=TX]` where each cell has its own."""
    if not (cell and spec and spec.scales == "own"):
        return f"{block}.{role}"
    levels = ":".join(f"{quote(e.column)}={quote(e.level, level=True)}" for e in cell)
    return f"{block}.{role}[{levels}]"
