"""From matrices to Krylov methods, multigrid cycles and solves on the gauged subspaces. Start with `subspace.py`."""
