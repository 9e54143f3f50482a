"""Users' files, read into tidy and immutable tables on one calendar."""

from creditcycle.panel.panel import DEFAULT_STATE, Panel, read_panel
from creditcycle.panel.periods import Frequency
from creditcycle.panel.tidy import PanelOptions, Upload

__all__ = ["DEFAULT_STATE", "Frequency", "Panel", "PanelOptions", "Upload", "read_panel"]
