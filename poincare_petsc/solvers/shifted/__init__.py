"""From a decomposition to a preconditioner and a solver for α² M + A. Start with `asp.py`."""
