"""The engine that a spec names. Each is a package of that name, imported when first needed."""

from importlib import import_module
from typing import cast

from creditcycle.data import Panel
from creditcycle.design import resolution
from creditcycle.design.design import Design
from creditcycle.engines.interface import Engine
from creditcycle.spec.fields import Spec


def engine_of(spec: Spec) -> Engine:
    return cast(Engine, import_module(f"creditcycle.engines.{spec.engine}"))


def design_of(panel: Panel, spec: Spec) -> Design:
    return resolution.resolve(panel, spec, engine_of(spec).TRAITS)
