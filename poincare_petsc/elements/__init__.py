"""From one rank's cells to local matrices and quadrature, with no communication. Start with `element.py`."""
