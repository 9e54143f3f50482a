"""What it takes to get the same numbers again."""

from importlib.metadata import version
from typing import Any

from creditcycle.kernel import instruction_set

VERSION = version("creditcycle")


def lineage(data_hash: str, spec: Any, seed: int | None = None) -> dict[str, Any]:
    """`spec` is one spec, or specs by name."""
    return {
        "data_hash": data_hash,
        "spec": spec,
        "seed": seed,
        "code_version": VERSION,
        "instruction_set": instruction_set(),
    }
