"""The names of the families' own parameters. Groups that have the same name share one."""

from collections.abc import Sequence

from creditcycle.data import DEFAULT_STATE
from creditcycle.errors import InputError, listing
from creditcycle.spec.fields import SharedMove, Spec, family_of


def shape_names(
    spec: Spec, block: str, groups: Sequence[str], ratings: Sequence[str]
) -> list[list[str]]:  # (groups, the family's parameters)
    family = family_of(spec, block)
    names = [family.shape_names(block, group, ratings) for group in groups]
    if spec.block(block).precision_by:
        names = [
            [*own[:-1], f"{own[-1]}[{group}]"] for group, own in zip(groups, names, strict=True)
        ]
    taken: set[tuple[int, int]] = set()
    for move in spec.transitions.shared if block == "transitions" and spec.transitions else ():
        starts, place = _cutoff_of(move, ratings)
        name = family.shape_names(block, "|".join(ratings[k] for k in starts), ratings)[place]
        for start in starts:
            if (start, place) in taken:
                raise InputError(
                    f"transitions.shared has the move from {ratings[start]} to {move.to} twice."
                )
            taken.add((start, place))
            names[start][place] = name
    return names


def cutoff_names(spec: Spec, ratings: Sequence[str]) -> list[list[str]]:  # (ratings, ratings)
    if "transitions" not in (spec.blocks or ()):
        return []
    return [own[: len(ratings)] for own in shape_names(spec, "transitions", ratings, ratings)]


def _cutoff_of(move: SharedMove, ratings: Sequence[str]) -> tuple[list[int], int]:
    """The ratings that share it, and its place among each one's."""
    states = [*ratings, DEFAULT_STATE]
    unknown = [each for each in move.ratings if each not in ratings]
    if unknown := unknown + [move.to] * (move.to not in states):
        raise InputError(
            f"transitions.shared names {listing(unknown)}, but moves are from "
            f"{listing(ratings, 50)} to those or {DEFAULT_STATE}."
        )
    starts, end = sorted(map(states.index, move.ratings)), states.index(move.to)
    if starts[0] <= end <= starts[-1]:
        raise InputError(
            f"In transitions.shared, the moves from {listing(move.ratings)} to {move.to} must be "
            "all downgrades or all upgrades."
        )
    return starts, end - 1 if end > starts[-1] else end
