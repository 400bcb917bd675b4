"""The keys that all problems share. Each driver adds its own.

The parser, the flags, `poincare init` and the manual's tables are all made from these. After a change, run
scripts/case_tables.py.
"""

import importlib
from typing import Any

from ..drivers import PROBLEMS
from . import keys
from .keys import Key

FORMAT_VERSION = 1
SWITCH = " "
"""The placeholder of a flag that takes no value."""
AXISYMMETRIC = ("darcy", "magnetostatics", "eddy-currents")
"""The problems that take a body of revolution."""

# The library's own, repeated since `--help` must not load it. A test compares them.
TREES = ("primal", "dual", "weighted", "breadth-first")
DECOMPOSITIONS = ("trees", "hodge")
HIGHEST_ORDER = 6
MAX_REFINEMENTS = 20
MOST_POINTS = 10**6

_LINE = {
    "from": Key(keys.list_of(keys.number), required=True),
    "to": Key(keys.list_of(keys.number), required=True),
    "count": Key(keys.whole(2, MOST_POINTS), required=True),
}

COMMON = {
    "format_version": Key(
        keys.whole(1, 10**6), "A file for a later format is refused, and not misread.", default=FORMAT_VERSION
    ),
    "problem": Key(keys.choice(*PROBLEMS), f"One of {', '.join(f'`{name}`' for name in PROBLEMS)}.", required=True),
    "mesh": Key(
        keys.text,
        "A path, which starts at the case file's folder, or a built-in mesh such as `cube:20`.",
        required=True,
    ),
    "length_unit": Key(
        keys.length_unit,
        "The unit of the mesh's coordinates: `m`, `cm`, `mm`, `um`, `km`, `in`, `ft`, or a number of metres. "
        "Formulas, points and results are in metres.",
        default="m",
        flag="UNIT",
    ),
    "curved": Key(
        keys.boolean, "Keep the shape of cells of second order, and do not straighten them.", default=False, flag=SWITCH
    ),
    "axisymmetric": Key(
        keys.boolean,
        "A plane mesh stands for a body of revolution: x is the radius, and y runs along the axis.",
        default=False,
        flag=SWITCH,
    ),
    "cell_tags": Key(
        keys.by_tag(keys.condition), "New tags: by name, a formula that holds at the centres of their cells."
    ),
    "facet_tags": Key(
        keys.by_tag(keys.condition),
        "The same for facets. The formulas also know `on_boundary`, and there the outward normal `nx`, `ny`, `nz`.",
    ),
    "region": Key(
        keys.tags,
        "Tags of the cells to keep.",
        unset="all cells",
        flag="TAGS",
        example=lambda outline: outline.regions[:1],
    ),
    "periodic": Key(
        keys.pairs,
        "Pairs of facet tags to glue, as `left:right,front:back`, each matched by a translation or a rotation. "
        "`true` takes the pairs of a Gmsh file.",
        flag="PAIRS",
    ),
    "antiperiodic": Key(keys.pairs, "The same, with a change of sign from one side to the other.", flag="PAIRS"),
    "essential": Key(
        keys.tags,
        "Tags of the facets on which the traces of all forms vanish; `boundary` is all of the boundary.",
        flag="TAGS",
        example=lambda outline: outline.sides[:1],
    ),
    "refine": Key(keys.whole(0, MAX_REFINEMENTS), "How often to halve every edge.", default=0, flag="N"),
    "order": Key(keys.whole(1, HIGHEST_ORDER), "The order of the elements.", default=1, flag="R"),
    "tolerance": Key(keys.fraction, "The largest relative residual.", default=1e-8),
    "merge_points": Key(
        keys.fraction, "Merge points that are closer than this fraction of the bounding box.", unset="off", flag="TOL"
    ),
    "trees": Key(
        keys.choice(*TREES),
        f"The spanning trees that split the spaces: {', '.join(f'`{name}`' for name in TREES)}.",
        unset="the problem's choice",
        flag="NAME",
    ),
    "decomposition": Key(
        keys.choice(*DECOMPOSITIONS),
        "Split the spaces by those `trees`, or orthogonally with `hodge`.",
        unset="by trees",
        flag="NAME",
    ),
    "probes": Key(
        keys.by_tag(keys.either(keys.table(_LINE), keys.points)),
        "Where to report the fields: by name, a point, a list of points, or a line `{from = …, to = …, count = …}`.",
        unit="m",
    ),
    "sections": Key(
        keys.by_tag(keys.list_of(keys.number)),
        "Where to report the flux: by facet tag, a vector that points to the positive side.",
    ),
}

BOUNDS = {
    "bounds": Key(keys.boolean, "Report guaranteed bounds on the exact energy or dissipation.", default=False),
    "accuracy": Key(
        keys.fraction, "Refine until the relative gap between the bounds is below this. It implies `bounds`."
    ),
    "max_cells": Key(
        keys.whole(1, 10**12), "With `accuracy`: refine to at most so many cells.", unset="what fits in memory"
    ),
}

DEGREE = Key(
    keys.whole(0, 3),
    "The degree k of u, from 0 to the dimension n. Forms of degree 0 and n are scalars, and the others are vectors.",
    required=True,
    start=1,
)


def driver(problem: str) -> Any:
    """The module of a problem."""
    return importlib.import_module(f"..drivers.{PROBLEMS[problem]}", __package__)


def keys_of(problem: str) -> dict[str, Key]:
    """All keys of a problem, with the common ones first."""
    return COMMON | driver(problem).KEYS
