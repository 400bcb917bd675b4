"""From materials, coils and magnets to magnetic fields. Start with `magnetostatics.py`."""
