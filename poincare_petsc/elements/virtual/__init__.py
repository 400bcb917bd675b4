"""Virtual elements of lowest order: polygons and polyhedra → local matrices. Start with `element.py`."""
