"""From a case file and flags to checked settings. Start with `settings.py`."""
