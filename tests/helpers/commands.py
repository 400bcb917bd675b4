"""Run a command within this process."""

import json
import shlex
from pathlib import Path

import pytest

from poincare_petsc.cli.arguments import parse
from poincare_petsc.cli.job import execute


def poincare(line):
    """Run a command, and return its report."""
    words = shlex.split(line)
    execute(parse([words[0], "--json", "report.json", *words[1:]])[0])
    return read_report()


def read_report():
    return json.loads(Path("report.json").read_text(), parse_constant=pytest.fail)
