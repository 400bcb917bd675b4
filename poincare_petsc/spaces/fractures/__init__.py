"""Fractures: takes forms and some facets of their mesh, gives the mixed-dimensional complex of rock and fractures.

Read `network.py` first, for the geometry, and then `complex.py`. `attachment.py` lets a vector of the rock carry the
values of the fractures.
"""
