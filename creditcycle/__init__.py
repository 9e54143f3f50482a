"""Dynamic factor models of the credit cycle. Only the names in `__all__` are public."""

from creditcycle.design.spec import Spec
from creditcycle.errors import InputError, LimitError, Notice, Problem
from creditcycle.model import Model, fit
from creditcycle.panel import Panel, PanelOptions, Upload, read_panel
from creditcycle.records import Result

__all__ = [
    "InputError",
    "LimitError",
    "Model",
    "Notice",
    "Panel",
    "PanelOptions",
    "Problem",
    "Result",
    "Spec",
    "Upload",
    "fit",
    "read_panel",
]
