"""Dynamic factor models of the credit cycle. Only the names in `__all__` are public."""

from creditcycle.panel import Panel, PanelOptions, Upload, read_panel

__all__ = [
    "Panel",
    "PanelOptions",
    "Upload",
    "read_panel",
]
