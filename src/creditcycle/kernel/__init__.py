"""The C++ extension, compiled once for each instruction set and chosen at run time."""

import os
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType

_FASTEST_FIRST = ("avx512", "avx2", "portable")


@cache
def available() -> tuple[str, ...]:
    """The instruction sets that were compiled and that this processor runs, fastest first."""
    supports = import_module(f"{__name__}._cpu").supports
    return tuple(
        name for name in _FASTEST_FIRST if supports(name) and find_spec(f"{__name__}._{name}")
    )


def instruction_set() -> str:
    """The one in use: the fastest, unless CREDITCYCLE_INSTRUCTION_SET names another."""
    if not available():
        raise RuntimeError("The kernel was built for another processor. Install it again here.")
    name = os.environ.get("CREDITCYCLE_INSTRUCTION_SET") or available()[0]
    if name not in available():
        raise RuntimeError(
            f"CREDITCYCLE_INSTRUCTION_SET is {name!r}, but this machine runs only "
            f"{', '.join(available())}."
        )
    return name


def native() -> ModuleType:
    """The kernel's functions. Each releases the GIL while it computes."""
    return import_module(f"{__name__}._{instruction_set()}")
