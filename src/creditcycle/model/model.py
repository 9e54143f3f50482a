"""Fitting a model, and what a user can do with one."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, get_args

import numpy as np
import pandas as pd
from threadpoolctl import ThreadpoolController

from creditcycle.data import Panel, PanelOptions, Sources
from creditcycle.data.attributes import attributes
from creditcycle.design.covariates.autoregression import fit_autoregression
from creditcycle.design.design import Design
from creditcycle.design.outliers import outliers
from creditcycle.design.sample import observe
from creditcycle.engines.interface import Estimate, FactorEstimate
from creditcycle.engines.registry import design_of, engine_of
from creditcycle.errors import InputError, Notice, listing
from creditcycle.kernel import instruction_set
from creditcycle.lineage import VERSION
from creditcycle.model.document import Document, Estimated, FitSummary
from creditcycle.model.fitted import Fitted
from creditcycle.model.summary import summarise, summary_html
from creditcycle.records import Result
from creditcycle.spec.fields import Spec
from creditcycle.work import Progress, no_progress

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


_BLAS = ThreadpoolController()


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
        return self._fitted.design.spec

    @property
    def last_period(self) -> str:
        """The model's today."""
        return self._fitted.document.last_period

    @property
    def fit(self) -> FitSummary:
        return self._fitted.document.fit

    @cached_property
    def warnings(self) -> tuple[Notice, ...]:
        """What was dropped, moved or assumed, and which estimates cannot be relied on."""
        fitted = self._fitted
        about_data = (*fitted.sample.warnings, *outliers(fitted.sample))
        return (*fitted.document.warnings, *fitted.design.warnings, *about_data)

    @property
    def parameters(self) -> pd.DataFrame:
        """`name`, `estimate`, `std_error`, `sandwich_std_error` and `fixed`."""
        design, estimates = self._fitted.design, self._fitted.document.estimates
        return pd.DataFrame(
            {
                "name": list(design.index),
                "estimate": self._fitted.values.copy(),
                "std_error": np.array([each.std_error for each in estimates], float),
                "sandwich_std_error": np.array(
                    [each.sandwich_std_error for each in estimates], float
                ),
                "fixed": ~design.free,
            }
        )

    def summary(self) -> str:
        """The fit, the estimates and the warnings, as text."""
        return summarise(self.spec, self.last_period, self.fit, self.parameters, self.warnings)

    def factors(self, estimate: FactorEstimate | None = None) -> Result:
        """Rows of `period`, `factor`, `value` and `std_error`."""
        design, process = self._fitted.design, self._fitted.process
        if estimate not in (None, *get_args(FactorEstimate)):
            raise InputError(f"estimate is {estimate!r}, not predicted, filtered or smoothed.")
        kind = estimate or process.default_estimate
        found = process.estimates(kind)
        labels = [design.frequency.label(design.periods.start + t) for t in range(len(found.means))]
        rows = {
            "period": np.repeat(labels, len(design.factors)),
            "factor": np.tile(np.array(design.factor_names, str), len(labels)),
            "value": found.means.ravel(),
            "std_error": found.std_errors.ravel(),
        }
        return Result(pd.DataFrame(rows), {"estimate": kind}, found.warnings, kind="factors")

    def update(
        self,
        tables: Mapping[str, Sources],
        options: PanelOptions | Mapping[str, Any] | None = None,
    ) -> "Model":
        """The same parameters on new periods, late data or corrections: exactly what filtering the
        whole history gives. The new model's `panel.warnings` say what changed."""
        frequency, document = self.panel.frequency, self._fitted.document
        today = frequency.parse(self.last_period)
        panel = self.panel.until(today).updated(tables, options)
        if frequency.parse(self.panel.last_period) > today:
            message = (
                f"The panel had data after {self.last_period}, where the sample ended. That stays "
                "unseen unless an update brings it."
            )
            panel = replace(panel, warnings=(*panel.warnings, Notice("later_data_unseen", message)))
        last_period = frequency.label(max(today, frequency.parse(panel.last_period)))
        return _checked(document.model_copy(update={"last_period": last_period}), panel)

    def to_dict(self) -> dict[str, Any]:
        """Everything but the panel, as JSON values with a format version."""
        return self._fitted.document.model_dump(mode="json")

    @staticmethod
    def from_dict(document: Mapping[str, Any], panel: Panel) -> "Model":
        """The inverse of `to_dict`, given the model's panel."""
        stored = Document.of(document)
        if (panel.frequency, panel.ratings) != (stored.design.frequency, stored.design.ratings):
            raise InputError("The panel's frequency or rating scale is not the model's.")
        if len(stored.estimates) != len(stored.design.parameters):
            raise InputError("The model does not have one estimate for each of its parameters.")
        if lacking := _lacking(stored.design, panel):
            raise InputError(f"The panel is not the model's: it lacks {listing(lacking)}.")
        return Model(Fitted(stored, panel))

    def plot(self, estimate: FactorEstimate | None = None) -> "Figure":
        """The factors through time, as a plotly figure."""
        return self.factors(estimate).plot()

    def _repr_html_(self) -> str:
        return summary_html(self.spec, self.last_period, self.fit, self.parameters, self.warnings)

    def __repr__(self) -> str:
        factors = ", ".join(self._fitted.design.factor_names) or "no factors"
        return f"<Model {self.spec.engine} ({factors}) at {self.last_period}>"


def fitted_of(model: Model) -> Fitted:
    """The library's own way in."""
    return model._fitted


def check(panel: Panel, spec: Spec | Mapping[str, Any]) -> Spec:
    """The spec with every default filled in, or the `InputError` that fitting would raise."""
    return design_of(panel, Spec.of(spec)).spec


def fit(panel: Panel, spec: Spec | Mapping[str, Any], *, progress: Progress = no_progress) -> Model:
    """Estimate a model by maximum likelihood. The same panel and spec give the same estimates.

    `progress` is called with the share done, and may raise to stop the fit.
    """
    # The matrices are small: more BLAS threads only take cores from the kernel's.
    with _BLAS.limit(limits=1, user_api="blas"):
        design = design_of(panel, Spec.of(spec))
        sample = observe(design, panel, design.periods[-1])
        estimate = engine_of(design.spec).estimate(sample, progress)
    free, observations = int(design.free.sum()), sample.observations
    document = Document(
        design=design,
        estimates=_estimates(estimate),
        autoregression=None,
        fit=FitSummary.of(
            estimate.diagnostics,
            log_likelihood=estimate.log_likelihood,
            aic=2 * free - 2 * estimate.log_likelihood,
            bic=free * np.log(observations) - 2 * estimate.log_likelihood,
            free_parameters=free,
            observations=observations,
            converged=estimate.inference.converged,
            code_version=VERSION,
            instruction_set=instruction_set(),
        ),
        warnings=(*estimate.inference.warnings, *sample.prior[1]),
        last_period=str(design.spec.sample.to),
    )
    if variables := design.recipe.forecast_variables:
        periods = np.array(design.periods)
        covariates = np.column_stack([sample.setting.covariates.at(v, periods) for v in variables])
        process = engine_of(design.spec).process(sample, estimate.inference.values)
        factors = process.estimates(process.default_estimate).means[: len(periods)]
        autoregression = fit_autoregression(covariates, factors)
        document = document.model_copy(update={"autoregression": autoregression})
    return Model(Fitted(document, panel))


def _checked(document: Document, panel: Panel) -> Model:
    """Filter at once, so that data which the model cannot take is refused and never stored."""
    if lacking := _lacking(document.design, panel):
        raise InputError(f"The update would leave the model without {listing(lacking)}.")
    fitted = Fitted(document, panel)
    for block in fitted.sample.blocks:
        if not len(block.rows):
            why = "".join(f" {warning.message}" for warning in fitted.sample.warnings)
            raise InputError(f"The update would leave the model no usable {block.name} data.{why}")
    fitted.factors  # noqa: B018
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


def _estimates(estimate: Estimate) -> tuple[Estimated, ...]:
    found = estimate.inference
    errors = [
        [error if np.isfinite(error) else None for error in each]
        for each in (found.std_errors, found.sandwich_std_errors)
    ]
    return tuple(
        Estimated(value=value, std_error=error, sandwich_std_error=sandwich, on_bound=bound)
        for value, error, sandwich, bound in zip(
            found.values, *errors, found.on_bound.tolist(), strict=True
        )
    )
