"""From another library's matrices to a complex. Start with `matrix_complex.py`."""
