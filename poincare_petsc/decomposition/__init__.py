"""From a complex to its three subspaces per degree and the operators p and ρ₀."""
