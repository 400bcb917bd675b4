"""From a complex to three index sets for each degree, and the operators p and ρ₀. Start with `trees.py`.

`matching` pairs the unknowns of neighbouring degrees by `peeling`, `sweeps` solves with the pairs, and `remainder`
finds the cohomology among the unknowns that are left. `dual` is the short way to the tree of cells alone.
"""
