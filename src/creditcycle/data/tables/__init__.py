"""Each kind of table: its layouts, its checks, and how new rows join the old."""
