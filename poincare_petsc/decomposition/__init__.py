"""From a complex to its splitting Vᵏ = V̂ᵏ ⊕ V̆ᵏ ⊕ V̊ᵏ, with the operators p and ρ₀."""
