"""Users' files, read into tidy and immutable tables on one calendar."""

from creditcycle.panel.draft import TABLES
from creditcycle.panel.files.sources import Source, Sources, Upload
from creditcycle.panel.options import DEFAULT_STATE, PanelOptions, ReadOptions
from creditcycle.panel.panel import Panel, read_panel
from creditcycle.panel.periods import Frequency
from creditcycle.panel.report import FileReport, Report
from creditcycle.panel.table import Table, read_table

__all__ = [
    "DEFAULT_STATE",
    "TABLES",
    "FileReport",
    "Frequency",
    "Panel",
    "PanelOptions",
    "ReadOptions",
    "Report",
    "Source",
    "Sources",
    "Table",
    "Upload",
    "read_panel",
    "read_table",
]
