"""Several models on one panel, whose forecasts are mixed by their weights."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.special import logsumexp

from creditcycle.data import Panel
from creditcycle.design.design import Design
from creditcycle.design.sample import Sample
from creditcycle.engines.interface import Process
from creditcycle.errors import InputError
from creditcycle.model.document import Document, FitSummary, PoolDocument
from creditcycle.model.fitted import Fitted, Weighted
from creditcycle.records import Floats
from creditcycle.spec.fields import Spec


@dataclass(frozen=True, eq=False)
class Pool(Fitted):
    """Its `design`, `sample` and cells are those of the member that reads the most attributes. It
    has no parameters or factors of its own: code that needs those goes through `members`."""

    whole: PoolDocument = field(kw_only=True)

    @property
    def stored(self) -> PoolDocument:
        return self.whole

    @property
    def spec(self) -> Spec:
        return self.whole.spec

    @cached_property
    def members(self) -> tuple[Weighted, ...]:
        """The one that speaks for the cells comes first."""
        pairs = zip(self.spec.pool, self.whole.members, strict=True)
        members = [Weighted(each.name, each.weight, Fitted(own, self.panel)) for each, own in pairs]
        return tuple(sorted(members, key=lambda each: each.fitted.document is not self.document))

    @property
    def sample(self) -> Sample:
        return self.members[0].fitted.sample

    @property
    def values(self) -> Floats:
        raise TypeError("a pool's parameters are its members'")

    @property
    def process(self) -> Process:
        raise TypeError("a pool's factors are its members'")

    @cached_property
    def fit(self) -> FitSummary:
        """The likelihood is the weighted mean of the members', and the size the largest one's."""
        fits = [member.fitted.fit for member in self.members]
        weights = [member.weight for member in self.members]
        height = float(logsumexp([each.log_likelihood for each in fits], b=weights))
        free, first = max(each.free_parameters for each in fits), fits[0]
        drawn = [each.effective_draws for each in fits if each.effective_draws]
        return FitSummary(
            log_likelihood=height,
            aic=2 * free - 2 * height,
            bic=free * np.log(first.observations) - 2 * height,
            free_parameters=free,
            observations=first.observations,
            converged=all(each.converged for each in fits),
            code_version=first.code_version,
            instruction_set=first.instruction_set,
            effective_draws=sum(drawn) or None,
        )


def opened(stored: Document | PoolDocument, panel: Panel) -> Fitted:
    if isinstance(stored, Document):
        return Fitted(stored, panel)
    if not 0 < len(stored.members) == len(stored.spec.pool):
        raise InputError("The pool does not have one model for each member of its spec.")
    lead = leading([each.design for each in stored.members])
    return Pool(stored.members[lead], panel, whole=stored)


def on_other_data(fitted: Fitted, panel: Panel, last_period: str) -> Fitted:
    """For computing only: the same parameters and draws of them, on data that are not checked."""
    other = opened(fitted.stored.at(last_period), panel)
    for own, theirs in zip(other.members, fitted.members, strict=True):
        own.fitted.stand_in_for(theirs.fitted)
    other.stand_in_for(fitted)
    return other


def leading(designs: list[Design]) -> int:
    """The place of the member whose cells tell apart all that the others' do. Members that cannot
    share their paths' drivers are refused."""

    def structure(design: Design) -> dict[str, object]:
        credit = [block for block in design.blocks if block != "macro"]
        return {
            "sample": design.spec.sample,
            "credit blocks": credit,
            "pd_from": design.spec.pd_from,
            "families": [design.family(block).name for block in credit],
            "ageing": design.spec.ageing,
        }

    def reads(design: Design) -> set[tuple[str, str]]:
        credit = {block: own for block, own in design.blocks.items() if block != "macro"}
        return {(block, name) for block, own in credit.items() for name in own.attributes}

    for what, first in structure(designs[0]).items():
        if any(structure(design)[what] != first for design in designs):
            raise InputError(f"The members of a pool must have the same {what}.")
    everything = set().union(*map(reads, designs))
    for place, design in enumerate(designs):
        if reads(design) == everything:
            return place
    raise InputError("Some member of a pool must have terms in every attribute that the others do.")
