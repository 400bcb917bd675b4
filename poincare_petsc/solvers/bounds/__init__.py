"""From a flux that meets its constraint to guaranteed bounds on its energy, and to finer meshes.

Start with `complementary.py`. `adaptation.py` has the loop that refines until the bounds are close.
"""
