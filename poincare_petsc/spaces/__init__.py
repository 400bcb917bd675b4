"""From a mesh to a de Rham complex of distributed matrices. Start with `complex.py`, then `forms.py`."""
