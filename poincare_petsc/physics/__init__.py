"""From materials and boundary data to physical fields. Start with `porous/darcy.py`."""
