"""From a decomposition to harmonic forms, periods, cuts and the Hodge decomposition. Start with `space.py`."""
