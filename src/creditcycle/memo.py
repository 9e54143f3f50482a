"""Small results that belong to an object which never changes, such as a panel or a sample."""

from collections.abc import Callable, Hashable
from functools import wraps
from typing import Any, Concatenate, ParamSpec, TypeVar
from weakref import WeakKeyDictionary

Owner = TypeVar("Owner")
Rest = ParamSpec("Rest")
Value = TypeVar("Value")


def kept(
    function: Callable[Concatenate[Owner, Rest], Value],
) -> Callable[Concatenate[Owner, Rest], Value]:
    """Computes once for each set of arguments, and forgets when the first of them is freed. So the
    value must not refer to that one, and callers must not change the value."""
    known: WeakKeyDictionary[Any, dict[Hashable, Value]] = WeakKeyDictionary()

    @wraps(function)
    def once(owner: Owner, /, *rest: Rest.args, **named: Rest.kwargs) -> Value:
        own, key = known.setdefault(owner, {}), (rest, *named.items())
        if key not in own:
            own[key] = function(owner, *rest, **named)
        return own[key]

    return once
