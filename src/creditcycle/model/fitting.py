"""From a panel and a spec to a fitted model."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from creditcycle.data import Panel
from creditcycle.design.covariates.autoregression import Autoregression, fit_autoregression
from creditcycle.design.covariates.covariate_fit import macro_history
from creditcycle.design.covariates.observed import observe_covariates
from creditcycle.design.design import Design
from creditcycle.design.sample import Sample, for_estimation, observe
from creditcycle.engines.interface import Estimate
from creditcycle.engines.registry import design_of, engine_of
from creditcycle.errors import InputError, Notice
from creditcycle.estimation.warm_start import WarmStart
from creditcycle.kernel import instruction_set
from creditcycle.lineage import VERSION
from creditcycle.model.document import Document, Estimated, FitSummary, PoolDocument, packed
from creditcycle.model.fitted import Fitted
from creditcycle.model.pool import leading, opened
from creditcycle.presets.auto import explicit_spec
from creditcycle.records import Floats
from creditcycle.spec.fields import Spec, is_hierarchical
from creditcycle.spec.pools import member_specs, pooled_spec
from creditcycle.work import Progress, portion

# The matrices are small: more BLAS threads only take cores from the kernel's.
_BLAS = ThreadpoolController()


def check(panel: Panel, spec: Spec | Mapping[str, Any] | None) -> Spec:
    """The spec with every default filled in, or the `InputError` that fitting would raise."""
    return _resolved(panel, spec)[0]


def estimated(
    panel: Panel,
    given: Spec | Mapping[str, Any] | None,
    progress: Progress,
    warm_starts: defaultdict[str, WarmStart],  # by member
) -> Fitted:
    with _BLAS.limit(limits=1, user_api="blas"):
        spec, designs, choices = _resolved(panel, given)
        samples, members, step = [], [], 1 / len(designs)
        for k, design in enumerate(designs):
            name = spec.pool[k].name if spec.pool else ""
            with _naming(name):
                share = portion(progress, k * step, (k + 1) * step)
                samples.append(
                    observe(design, for_estimation(panel, design.spec), design.periods[-1])
                )
                members.append(_document(samples[-1], share, warm_starts[name]))
    if spec.pool:
        fitted = opened(PoolDocument(spec=spec, members=tuple(members), warnings=choices), panel)
    else:
        warnings = (*choices, *members[0].warnings)
        fitted = opened(members[0].model_copy(update={"warnings": warnings}), panel)
    for member in fitted.members:
        member.fitted.reuse(next(each for each in samples if each.design is member.fitted.design))
    return fitted


def _resolved(
    panel: Panel, given: Spec | Mapping[str, Any] | None
) -> tuple[Spec, list[Design], tuple[Notice, ...]]:
    """The explicit spec, a design for each member, and what a preset chose."""
    spec = Spec(preset="auto") if given is None else Spec.of(given)
    spec, choices = explicit_spec(panel, spec) if spec.preset else (spec, ())
    if not spec.pool:
        design = design_of(panel, spec)
        return design.spec, [design], choices
    designs = []
    for name, own in member_specs(spec).items():
        with _naming(name):
            designs.append(design_of(panel, own))
    leading(designs)
    return pooled_spec(spec.pool, [design.spec for design in designs]), designs, choices


@contextmanager
def _naming(member: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if not member:
            raise
        raise type(error)(f"In the member {member}: {error}", error.problems) from None


def _document(sample: Sample, progress: Progress, warm_start: WarmStart) -> Document:
    design = sample.design
    estimate = engine_of(design.spec).estimate(sample, progress, warm_start)
    free, observations, posterior = int(design.free.sum()), sample.observations, estimate.posterior
    return Document(
        design=design,
        estimates=_estimates(estimate, design),
        draws=posterior and packed(posterior.draws[:, design.free]),
        autoregression=_autoregression(sample, estimate.inference.values),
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
            effective_draws=posterior and posterior.effective_draws,
        ),
        warnings=(
            *estimate.inference.warnings,
            *(posterior.warnings if posterior else ()),
            *sample.prior[1],
        ),
        last_period=str(design.spec.sample.to),
    )


def _autoregression(sample: Sample, values: Floats) -> Autoregression | None:
    design, panel = sample.design, sample.setting.panel
    if not design.recipe.forecast_variables:
        return None
    history = macro_history(panel, design.spec, design.periods)
    known, periods = observe_covariates(panel, design.recipe, history), np.array(history)
    covariates = np.column_stack([known.at(v, periods) for v in design.recipe.forecast_variables])
    factors = np.zeros((len(history), len(design.factors)))
    # Where the series move the factors, the factors do not move the series.
    if not is_hierarchical(design.spec):
        process, count = engine_of(design.spec).process(sample, values), len(design.periods)
        factors[-count:] = process.estimates(process.default_estimate).means[:count]
    return fit_autoregression(covariates, factors)


def _estimates(estimate: Estimate, design: Design) -> tuple[Estimated, ...]:
    found, std_errors = estimate.inference, estimate.inference.std_errors
    if estimate.posterior:
        std_errors = np.where(design.free, estimate.posterior.draws.std(axis=0, ddof=1), np.nan)
    errors = [
        [error if np.isfinite(error) else None for error in each]
        for each in (std_errors, found.sandwich_std_errors)
    ]
    return tuple(
        Estimated(value=value, std_error=error, sandwich_std_error=sandwich, on_bound=bound)
        for value, error, sandwich, bound in zip(
            found.values, *errors, found.on_bound.tolist(), strict=True
        )
    )
