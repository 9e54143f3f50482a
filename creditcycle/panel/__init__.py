"""Users' files, read into tidy and immutable tables on one calendar."""

from creditcycle.panel.panel import DEFAULT_STATE, Panel
from creditcycle.panel.periods import Frequency

__all__ = ["DEFAULT_STATE", "Frequency", "Panel"]
