"""From permeabilities, pressures and sources to Darcy flow. Start with `darcy.py`."""
