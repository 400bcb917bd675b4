"""From a decomposition and loads to the solution of the Hodge–Laplace problem. Start with `steps.py`."""
