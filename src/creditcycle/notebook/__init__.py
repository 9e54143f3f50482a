"""How results, models, panels and portfolios look in a notebook.

It is handed data frames and plain values, so that any layer may call it.
"""
