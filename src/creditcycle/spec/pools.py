"""A pool's spec, to and from those of its members."""

from collections.abc import Sequence

from creditcycle.errors import InputError, listing
from creditcycle.spec.fields import PoolMember, Spec

_SHARED = ("preset", "pool", "sample", "parameters")


def member_specs(spec: Spec) -> dict[str, Spec]:
    names = [member.name for member in spec.pool]
    if len(set(names)) < len(names):
        raise InputError(f"Each member of a pool needs a name of its own: {listing(names, 12)}.")
    common, specs = spec.model_dump(exclude={"pool"}, exclude_unset=True), {}
    for member in spec.pool:
        if wrong := [field for field in _SHARED if field in member.spec]:
            raise InputError(f"The member {member.name} of the pool cannot have {listing(wrong)}.")
        try:
            specs[member.name] = Spec.of(common | member.spec)
        except InputError as error:
            raise InputError(f"In the member {member.name}: {error}", error.problems) from None
    return specs


def pooled_spec(members: Sequence[PoolMember], specs: Sequence[Spec]) -> Spec:
    """What the members' `specs` agree on stands once, beside the pool."""
    fields = [spec.model_dump(mode="json") for spec in specs]
    common = {k: v for k, v in fields[0].items() if all(each[k] == v for each in fields)}
    total = sum(member.weight for member in members)
    pool = [
        {
            "name": member.name,
            "weight": member.weight / total,
            "spec": {k: v for k, v in own.items() if k not in common},
        }
        for member, own in zip(members, fields, strict=True)
    ]
    return Spec.of({"engine": specs[0].engine, **common, "pool": pool})
