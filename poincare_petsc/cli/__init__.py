"""From arguments and case files to reports."""
