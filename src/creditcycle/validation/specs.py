"""What comparisons and backtests share: specs by name, each of which may fail alone."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

import numpy as np
from pydantic import Field, StringConstraints

from creditcycle.errors import InputError
from creditcycle.spec.fields import Spec

MAX_SPECS = 64

SpecName = Annotated[
    str, StringConstraints(min_length=1, max_length=200, pattern=r"^[^\x00-\x1f]*$")
]
NamedSpecs = Annotated[dict[SpecName, Spec], Field(max_length=MAX_SPECS)]

FIT_FAILURES = (InputError, ArithmeticError, np.linalg.LinAlgError)
"""What ends one fit without ending the others. A cancel is none of these."""


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Say which of several specs a refusal is about."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"In the spec {name}: {error}", error.problems) from None
