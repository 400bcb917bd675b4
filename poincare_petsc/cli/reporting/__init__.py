"""From a `Result` to the report, the summary and the files of a run. Start with `result.py`."""
