"""From a decomposition to Poincaré and inf-sup constants, by SLEPc. Start with `constants.py`."""
