"""A grid of factor counts. Each spec is the largest with its last factors taken out, so that all
explain the same blocks and share their anchors."""

from itertools import product
from typing import Any

from creditcycle.data import Panel
from creditcycle.design.anchors import anchored_kind
from creditcycle.design.design import Design
from creditcycle.design.parameters import same_name
from creditcycle.engines.registry import design_of
from creditcycle.errors import InputError
from creditcycle.spec.fields import BLOCKS, KINDS, Kind, Spec, factors_of
from creditcycle.spec.terms import parse
from creditcycle.validation.comparisons.request import Grid
from creditcycle.validation.specs import naming


def expand_grid(panel: Panel, grid: Grid) -> dict[str, Spec]:
    """By names such as `macro=4,frailty=2`."""
    if grid.spec.preset or grid.spec.pool:
        raise InputError("A grid cannot vary a preset or a pool. Give that among `specs`.")
    axes = {kind: sorted(set(grid.factors[kind])) for kind in KINDS if kind in grid.factors}
    points = [dict(zip(axes, counts, strict=True)) for counts in product(*axes.values())]
    with naming(_name(points[-1])):
        largest = _anchored(panel, _with_counts(grid.spec, points[-1]))
        design = design_of(panel, largest)
    return {_name(point): _reduced(largest, design, point) for point in points}


def _name(counts: dict[Kind, int]) -> str:
    return ",".join(f"{kind}={count}" for kind, count in counts.items())


def _with_counts(spec: Spec, counts: dict[Kind, int]) -> Spec:
    factors = dict(spec.factors)
    for kind, count in counts.items():
        names = factors.get(kind)
        if isinstance(names, tuple) and len(names) < count:
            raise InputError(f"The grid asks for {count} {kind} factors, but names {len(names)}.")
        factors[kind] = names[:count] if isinstance(names, tuple) else count
    return spec.model_copy(update={"factors": factors})


def _anchored(panel: Panel, spec: Spec) -> Spec:
    """With an anchor for each factor: the user's first, and then those that the data suggests."""
    given = {block: spec.block(block).anchors or () for block in BLOCKS}
    unanchored = _with_blocks(spec, {block: {"anchors": None} for block in BLOCKS if given[block]})
    chosen = design_of(panel, unanchored).spec
    anchored = {anchored_kind(block) for block in BLOCKS if given[block]}
    changes: dict[str, dict[str, Any]] = {}
    for block in chosen.blocks or ():
        kind, suggested = anchored_kind(block), chosen.block(block).anchors or ()
        if given[block] or (suggested and kind not in anchored):
            anchors = (*given[block], *(a for a in suggested if a not in given[block]))
            changes[block] = {"anchors": anchors[: _count(spec, kind)]}
    return _with_blocks(spec, changes).model_copy(update={"blocks": chosen.blocks})


def _reduced(largest: Spec, design: Design, counts: dict[Kind, int]) -> Spec:
    spec = _with_counts(largest, counts)
    gone = set(design.factor_names) - {factor.name for factor in factors_of(spec)}
    changes: dict[str, dict[str, Any]] = {}
    for block in spec.blocks or ():
        anchors, terms = spec.block(block).anchors, spec.block(block).terms
        if anchors:
            changes[block] = {"anchors": anchors[: _count(spec, anchored_kind(block))]}
        if terms:
            kept = tuple(term for term in terms if gone.isdisjoint(p.name for p in parse(term)))
            changes[block] = {**changes.get(block, {}), "terms": kept}
    theirs = {
        same_name(p.name) for p in design.parameters if p.owner in gone and p.role != "cutoff"
    }
    orders = spec.ar
    if isinstance(orders, dict):
        orders = {factor: order for factor, order in orders.items() if factor not in gone}
    fixed = {name: value for name, value in spec.fixed.items() if same_name(name) not in theirs}
    moving = {factor: own for factor, own in spec.factor_terms.items() if factor not in gone}
    return _with_blocks(spec, changes).model_copy(
        update={"ar": orders, "fixed": fixed, "factor_terms": moving}
    )


def _count(spec: Spec, kind: str) -> int:
    return sum(factor.kind == kind for factor in factors_of(spec))


def _with_blocks(spec: Spec, changes: dict[str, dict[str, Any]]) -> Spec:
    blocks = {name: spec.block(name).model_copy(update=each) for name, each in changes.items()}
    return spec.model_copy(update=blocks)
