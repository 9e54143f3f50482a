"""What a user can do with a model."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, get_args

import numpy as np
import pandas as pd

from creditcycle.data import Panel, PanelOptions, Sources
from creditcycle.data.attributes import attributes
from creditcycle.design.design import Design
from creditcycle.engines.interface import FactorEstimate
from creditcycle.errors import InputError, Notice, gravest_first, listing
from creditcycle.estimation.intervals import wald
from creditcycle.estimation.warm_start import WarmStart
from creditcycle.model.document import FitSummary, read_document
from creditcycle.model.fitted import Fitted, Weighted
from creditcycle.model.fitting import estimated
from creditcycle.model.pool import opened
from creditcycle.model.summary import summarise, summary_html
from creditcycle.records import Result
from creditcycle.spec.fields import Spec
from creditcycle.work import Progress, no_progress

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


class Model:
    """A fitted model and the data that it has seen. It never changes; `update` makes a new one.

    Get one from `fit`, or from `from_dict`.
    """

    def __init__(self, fitted: Fitted) -> None:
        self._fitted = fitted

    @property
    def panel(self) -> Panel:
        return self._fitted.panel

    @property
    def spec(self) -> Spec:
        """With every default filled in. `sample` stays the estimation sample after an update."""
        return self._fitted.spec

    @property
    def last_period(self) -> str:
        """The model's today."""
        return self._fitted.document.last_period

    @property
    def fit(self) -> FitSummary:
        return self._fitted.fit

    @property
    def warnings(self) -> tuple[Notice, ...]:
        """What was dropped, moved or assumed, and what cannot be relied on, the gravest first."""
        return gravest_first((*self._fitted.warnings, *self._fitted.caveats))

    @property
    def parameters(self) -> pd.DataFrame:
        """`name`, `estimate`, `std_error`, `sandwich_std_error`, `fixed`, `t_value`, `p_value`,
        and the `lower` and `upper` end of a 95% interval. In a pool, each name begins with its
        member's and a slash."""
        return pd.concat(map(_parameters, self._fitted.members), ignore_index=True)

    def summary(self) -> str:
        """The fit, the estimates and the warnings, as text."""
        return summarise(self.spec, self.last_period, self.fit, self.parameters, self.warnings)

    def factors(self, estimate: FactorEstimate | None = None) -> Result:
        """Rows of `period`, `factor`, `value` and `std_error`. In a pool, each factor's name begins
        with its member's and a slash."""
        if estimate not in (None, *get_args(FactorEstimate)):
            raise InputError(
                f"estimate is {estimate!r}, not predicted, filtered, smoothed or mode."
            )
        members = self._fitted.members
        kind = estimate or members[0].fitted.process.default_estimate
        found = [member.fitted.process.estimates(kind) for member in members]
        names = [_named(m, name) for m in members for name in m.fitted.factor_names]
        first, label = self._fitted.design.periods.start, self.panel.frequency.label
        labels = [label(first + t) for t in range(len(found[0].means))]
        rows = {
            "period": np.repeat(labels, len(names)),
            "factor": np.tile(np.array(names, str), len(labels)),
            "value": np.hstack([each.means for each in found]).ravel(),
            "std_error": np.hstack([each.std_errors for each in found]).ravel(),
        }
        warnings = (*self._fitted.caveats, *(notice for each in found for notice in each.warnings))
        return Result(pd.DataFrame(rows), {"estimate": kind}, warnings, kind="factors")

    def update(
        self,
        tables: Mapping[str, Sources],
        options: PanelOptions | Mapping[str, Any] | None = None,
    ) -> "Model":
        """The same parameters on new periods, late data or corrections: exactly what filtering the
        whole history gives. The new model's `panel.warnings` say what changed."""
        frequency = self.panel.frequency
        today = frequency.parse(self.last_period)
        panel = self.panel.until(today).updated(tables, options)
        if frequency.parse(self.panel.last_period) > today:
            message = (
                f"The panel had data after {self.last_period}, where the sample ended. That stays "
                "unseen unless an update brings it."
            )
            panel = replace(panel, warnings=(*panel.warnings, Notice("later_data_unseen", message)))
        last_period = frequency.label(max(today, frequency.parse(panel.last_period)))
        return _checked(opened(self._fitted.stored.at(last_period), panel))

    def to_dict(self) -> dict[str, Any]:
        """Everything but the panel, as JSON values with a format version."""
        return self._fitted.stored.model_dump(mode="json")

    @staticmethod
    def from_dict(document: Mapping[str, Any], panel: Panel) -> "Model":
        """The inverse of `to_dict`, given the model's panel."""
        fitted = opened(read_document(document), panel)
        for stored in (member.fitted.document for member in fitted.members):
            design = stored.design
            if (panel.frequency, panel.ratings) != (design.frequency, design.ratings):
                raise InputError("The panel's frequency or rating scale is not the model's.")
            if len(stored.estimates) != len(design.parameters):
                raise InputError("The model does not have one estimate for each of its parameters.")
            if lacking := _lacking(design, panel):
                raise InputError(f"The panel is not the model's: it lacks {listing(lacking)}.")
        return Model(fitted)

    def plot(self, estimate: FactorEstimate | None = None) -> "Figure":
        """The factors through time, as a plotly figure."""
        return self.factors(estimate).plot()

    def _repr_html_(self) -> str:
        return summary_html(self.spec, self.last_period, self.fit, self.parameters, self.warnings)

    def __repr__(self) -> str:
        factors = ", ".join(self._fitted.factor_names) or "no factors"
        kind = f"pool of {len(self.spec.pool)}" if self.spec.pool else self.spec.engine
        return f"<Model {kind} ({factors}) at {self.last_period}>"


def fitted_of(model: Model) -> Fitted:
    """The library's own way in."""
    return model._fitted


def fit(
    panel: Panel, spec: Spec | Mapping[str, Any] | None = None, *, progress: Progress = no_progress
) -> Model:
    """With no spec, the recommended model. The same panel and spec give the same estimates.

    `progress` is called with the share done, and may raise to stop the fit.
    """
    return Refits().fit(panel, spec, progress)


class Refits:
    """Fits of one spec to ever longer samples. Under weak priors, each begins from the mode and
    the draws of the one before it, which is cheaper than `fit`."""

    def __init__(self) -> None:
        self._warm_starts = defaultdict[str, WarmStart](WarmStart)

    def fit(self, panel: Panel, spec: Spec | Mapping[str, Any] | None, progress: Progress) -> Model:
        return Model(estimated(panel, spec, progress, self._warm_starts))


def _checked(fitted: Fitted) -> Model:
    """Filter at once, so that data which the model cannot take is refused and never stored."""
    for _, _, own in fitted.members:
        if lacking := _lacking(own.design, own.panel):
            raise InputError(f"The update would leave the model without {listing(lacking)}.")
        for name in (block.name for block in own.sample.blocks if not len(block.rows)):
            why = "".join(f" {warning.message}" for warning in own.sample.warnings)
            raise InputError(f"The update would leave the model no usable {name} data.{why}")
        own.past  # noqa: B018
    return Model(fitted)


def _lacking(design: Design, panel: Panel) -> list[str]:
    """The tables and columns that a design reads and a panel does not have."""
    tables = dict.fromkeys([*design.blocks, *["macro"] * bool(design.recipe.standardisation)])
    if missing := [f"the table {table}" for table in tables if table not in panel.tables]:
        return missing
    return [
        f"the {'text' if name in layout.levels else 'numeric'} column {name} of {block}"
        for block, layout in design.blocks.items()
        for name in layout.attributes
        if attributes(panel, block).get(name) != (name in layout.levels)
    ]


def _named(member: Weighted, name: str) -> str:
    return f"{member.name}/{name}" if member.name else name


def _parameters(member: Weighted) -> pd.DataFrame:
    design, estimates = member.fitted.design, member.fitted.document.estimates
    std_errors = np.array([each.std_error for each in estimates], float)
    return pd.DataFrame(
        {
            "name": [_named(member, name) for name in design.index],
            "estimate": member.fitted.values.copy(),
            "std_error": std_errors,
            "sandwich_std_error": np.array([each.sandwich_std_error for each in estimates], float),
            "fixed": ~design.free,
            **wald(design, member.fitted.values, std_errors),
        }
    )
