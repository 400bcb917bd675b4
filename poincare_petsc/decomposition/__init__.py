"""From a complex to three index sets for each degree, and the operators p and ρ₀. Start with `trees.py`."""
