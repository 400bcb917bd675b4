"""From a decomposition to eigenpairs of (du, du′) = λ (u, u′) outside the kernel of d, by SLEPc.

Start with `constants.py` for Poincaré and inf-sup constants, and with `modes.py` for several eigenpairs.
"""
