"""The manual's tables of keys are those of the schema."""

import runpy
from pathlib import Path

import pytest

SCRIPT = runpy.run_path(str(Path(__file__).parents[3] / "scripts" / "case_tables.py"))
TEXT = SCRIPT["PAGE"].read_text("utf-8")


def test_the_tables_are_up_to_date():
    assert SCRIPT["renewed"](TEXT) == TEXT, "Run `python scripts/case_tables.py`."


def test_a_stale_or_missing_table_is_noticed():
    stale = TEXT.replace("| `refine` | 0 |", "| `refine` | 1 |")
    assert stale != TEXT and SCRIPT["renewed"](stale) == TEXT
    with pytest.raises(SystemExit, match="darcy"):
        SCRIPT["renewed"](TEXT.replace("<!-- keys: darcy -->", ""))
