"""From forms and loads to a flux with exact mass balance, and its pressure. Start with `solver.py`."""
