"""A comparison, in a part for each spec."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from creditcycle.data import Panel
from creditcycle.design.sample import for_estimation, observe
from creditcycle.engines.registry import design_of
from creditcycle.errors import InputError, Notice, listing
from creditcycle.lineage import lineage
from creditcycle.model import Model, check, fit
from creditcycle.records import Result
from creditcycle.spec.fields import Spec
from creditcycle.spec.pools import member_specs
from creditcycle.validation.comparisons.grid import expand_grid
from creditcycle.validation.comparisons.nesting import ModelSpace
from creditcycle.validation.comparisons.ratio_tests import ratio_tests
from creditcycle.validation.comparisons.request import ComparisonRequest
from creditcycle.validation.comparisons.same_data import require_same_data
from creditcycle.validation.specs import FIT_FAILURES, naming
from creditcycle.work import Piece, Progress

_CRITERIA = ("aic", "bic")


@dataclass(frozen=True, repr=False)
class ComparisonResult(Result):
    """A row a spec. `details` has the likelihood-ratio `tests`, and the `best` by AIC and BIC."""

    models: Mapping[str, Model] = field(default_factory=dict)
    """The fitted models by name, without those that failed."""


class Comparison:
    def __init__(self, panel: Panel, request: ComparisonRequest) -> None:
        grid = expand_grid(panel, request.grid) if request.grid else {}
        if twice := [name for name in grid if name in request.specs]:
            raise InputError(f"{listing(twice)} names both a spec and a point of the grid.")
        self._panel, self._specs, samples = panel, {**request.specs, **grid}, {}
        self._explicit: dict[str, Spec] = {}
        self._spaces: dict[str, list[ModelSpace]] = {}  # one for each member
        for name, spec in self._specs.items():
            with naming(name):
                explicit = check(panel, spec) if spec.preset or spec.pool else spec
                members = member_specs(explicit) or {"": explicit}
                designs = {member: design_of(panel, own) for member, own in members.items()}
            self._explicit[name] = explicit if explicit.pool else designs[""].spec
            self._spaces[name] = []
            for member, design in designs.items():
                sample = observe(design, for_estimation(panel, design.spec), design.periods[-1])
                samples[f"{name}/{member}" if member else name] = sample
                self._spaces[name].append(ModelSpace(sample))
        require_same_data(samples)

    @property
    def parts(self) -> int:
        return len(self._specs)

    def run(self, part: int, progress: Progress) -> Piece:
        spec = [*self._specs.values()][part]
        try:
            outcome: dict[str, Any] = {"model": fit(self._panel, spec, progress=progress).to_dict()}
        except FIT_FAILURES as error:
            outcome = {"error": str(error)}
        return {"outcome": np.frombuffer(json.dumps(outcome).encode(), np.uint8)}

    def merge(self, pieces: Sequence[Piece], progress: Progress) -> ComparisonResult:
        models, rows, warnings = {}, [], []
        for name, piece in zip(self._specs, pieces, strict=True):
            outcome = json.loads(piece["outcome"].tobytes())
            if "model" in outcome:
                models[name] = Model.from_dict(outcome["model"], self._panel)
                if not models[name].fit.converged:
                    message = f"{name} did not converge, so it is not ranked or tested."
                    warnings.append(Notice("fit_not_converged", message))
            else:
                warnings.append(Notice("fit_failed", f"{name} failed: {outcome['error']}"))
            rows.append(self._row(name, models.get(name), outcome.get("error")))
        table, best, about_ranks = self._ranked(pd.DataFrame(rows))
        specs = self._explicit
        tests, about_tests = ratio_tests(models, {n: own[0] for n, own in self._spaces.items()})
        seeds = {each.design.spec.estimation.seed for own in self._spaces.values() for each in own}
        details = {
            "lineage": lineage(self._panel.digest, specs, seeds.pop() if len(seeds) == 1 else None),
            "best": best,
            "tests": tests,
        }
        return ComparisonResult(table, details, (*warnings, *about_ranks, *about_tests), models)

    def _row(self, name: str, model: Model | None, error: str | None) -> dict[str, Any]:
        summary = model.fit.model_dump() if model else {}
        figures = ("log_likelihood", "log_likelihood_se", *_CRITERIA)
        return {
            "model": name,
            "engine": self._explicit[name].engine,
            **{key: np.nan if summary.get(key) is None else summary[key] for key in figures},
            "free_parameters": max(int(each.design.free.sum()) for each in self._spaces[name]),
            "converged": bool(model and model.fit.converged),
            "warnings": [*dict.fromkeys(w.code for w in model.warnings)] if model else [],
            "error": error,
        }

    def _ranked(self, rows: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, Any], list[Notice]]:
        """With each criterion's distance from the best of the converged fits."""
        ranked, warnings = rows["converged"], []
        first, *others = (space for own in self._spaces.values() for space in own)
        if not all(first.integrates_as(other) for other in others):
            ranked = ranked & False
            message = (
                "The specs do not all integrate out the same coefficients, and such likelihoods "
                "cannot be ranked or tested against each other. To compare coefficients, give "
                'every spec `"estimation": {"coefficients": "plain"}`.'
            )
            warnings.append(Notice("likelihoods_not_comparable", message))
        best = {}
        for criterion in _CRITERIA:
            values = rows[criterion].where(ranked)
            best[criterion] = rows["model"][values.idxmin()] if ranked.any() else None
            rows.insert(
                rows.columns.get_loc("free_parameters"), f"delta_{criterion}", values - values.min()
            )
        return rows, best, warnings
