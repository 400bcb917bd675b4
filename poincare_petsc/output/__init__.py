"""From forms and arrays on a mesh to files and pictures. Every function that writes is collective.

Start with `files.py`, which has `write`. `field_values.py` checks and evaluates what the user gives, `writers/` has the
file formats, and `pictures/` has `plot`.
"""
