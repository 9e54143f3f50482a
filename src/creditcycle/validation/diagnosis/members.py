"""A block's rows as each member of a pool sees them. A single model is a pool of one."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from creditcycle.design.sample import Block
from creditcycle.model import Fitted
from creditcycle.records import Floats


@dataclass(frozen=True)
class Explainer:
    weight: float
    fitted: Fitted
    block: Block  # of the member that speaks for the cells

    @cached_property
    def linear(self) -> tuple[Floats, Floats]:
        """As `Fitted.linear`, so NaN in the rows whose covariates this member lacks."""
        block, values = self.block, self.fitted.values
        if block is self.fitted.sample.block(block.name):
            return block.offsets @ values, block.loadings_at(values)
        return self.fitted.linear(block.name, block.rows)

    @cached_property
    def shapes(self) -> Floats:  # (rows, the family's parameters)
        return self.fitted.shapes(self.block.name, self.block.rows)


def explainers(fitted: Fitted, block: Block) -> list[Explainer]:
    """All members explain the credit blocks. Those that explain the same macro data, in the same
    units, share the macro block."""

    def explains(member: Fitted) -> bool:
        if block.name != "macro":
            return True
        own = member.sample.block("macro") if "macro" in member.design.blocks else None
        return bool(own and own.rows.equals(block.rows) and np.array_equal(own.data, block.data))

    members = [member for member in fitted.members if explains(member.fitted)]
    total = sum(member.weight for member in members)
    return [Explainer(member.weight / total, member.fitted, block) for member in members]
