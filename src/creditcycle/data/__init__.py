"""Users' files, read into tidy and immutable tables on one calendar."""

from creditcycle.data.builder import TABLES
from creditcycle.data.options import DEFAULT_STATE, PanelOptions, ReadOptions
from creditcycle.data.panel import Panel, read_panel
from creditcycle.data.periods import Frequency
from creditcycle.data.readers.sources import Source, Sources, Upload
from creditcycle.data.report import FileReport, Report
from creditcycle.data.table import Table, read_table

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
