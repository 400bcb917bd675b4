"""The pinned public interface."""

import importlib
import json
from pathlib import Path

PINNED = json.loads((Path(__file__).parents[1] / "project" / "public_interface.json").read_text())


def resolved(name):
    """What "NAME", "CLASS:METHOD" or "MODULE.CLASS:METHOD" stands for."""
    place, _, method = name.partition(":")
    *module, owner = place.split(".")
    target = getattr(importlib.import_module(".".join(["poincare_petsc", *module])), owner)
    return getattr(target, method) if method else target
