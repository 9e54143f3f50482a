"""The macro series and the factors on one member's paths."""

from typing import NamedTuple

import numpy as np

from creditcycle.design.covariates.observed import Variable
from creditcycle.model import Fitted
from creditcycle.records import Floats
from creditcycle.simulation.member import Member
from creditcycle.simulation.simulator import Batch, Future


class Key(NamedTuple):
    kind: str  # `macro` or `factor`
    member: str  # empty for a series, which all members share
    variable: str

    @property
    def name(self) -> str:
        """As `Model.factors` has it."""
        return f"{self.member}/{self.variable}" if self.member else self.variable


class Variables:
    """The member's drivers must show every variable. Series are in the panel's units."""

    def __init__(self, name: str, fitted: Fitted, member: Member) -> None:
        design, recipe, self._member = fitted.design, fitted.design.recipe, member
        self._shown, self._components = member.inputs.drivers.shown, recipe.components
        self._modelled = design.groups("macro") if "macro" in design.blocks else ()
        self._alone = Future([member])
        if self._modelled:
            self._signals = self._alone.signals("macro", fitted.cells("macro").frame)
        self._factors, self._moments = design.factor_names, recipe.standardisation
        named = {variable.name for variable in self._shown if variable.source == "series"}
        read = {*named, *self._modelled, *(recipe.components.series if recipe.components else ())}
        self._series = [series for series in recipe.standardisation if series in read]
        self.keys = [
            *(Key("macro", "", series) for series in self._series),
            *(Key("factor", name, factor) for factor in self._factors),
        ]

    def on(self, batch: Batch) -> Floats:  # (horizon, keys, paths)
        drivers, found = batch.paths.drivers, dict[str, Floats]()
        if pca := self._components:
            # A series is what the components say of it. Read back, that gives the same components.
            places = [self._shown[Variable("component", name)] for name in pca.names]
            weights = np.array(pca.loadings) * np.outer(pca.spreads, pca.deviations)
            values = np.array(pca.centres)[:, None] + weights @ drivers[:, places]
            found |= dict(zip(pca.series, values.swapaxes(0, 1), strict=True))
        if self._modelled:
            values = self._macro_block(batch)
            found |= dict(zip(self._modelled, values.swapaxes(0, 1), strict=True))
        for variable, k in self._shown.items():
            if variable.source == "series":
                is_due = variable.name not in self._modelled or ~np.isnan(found[variable.name])
                found[variable.name] = np.where(is_due, drivers[:, k], np.nan)
        own = [self._moments[s][0] + self._moments[s][1] * found[s] for s in self._series]
        own += [drivers[:, self._shown[Variable("factor", name)]] for name in self._factors]
        return np.stack(own, axis=1) if own else drivers[:, :0]

    def _macro_block(self, batch: Batch) -> Floats:  # (horizon, series, paths)
        """An error that moves no factor has a mean of 0 whatever the loss, and is left out."""
        count, horizon = len(batch.places), len(batch.paths.drivers)
        alone = batch._replace(member=0, places=np.arange(count))
        values = self._signals.on(self._alone.common([alone], count).drivers)
        if batch.paths.recorded and batch.paths.recorded.errors.size:
            values = values + batch.paths.recorded.errors
        return np.where(self._member.inputs.due[:horizon, :, None], values, np.nan)
