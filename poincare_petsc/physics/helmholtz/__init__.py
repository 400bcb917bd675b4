"""From a vector field to its gradient, curl and harmonic parts, and potentials. Start with `field_decomposition.py`."""
