"""The words of a command line: ours, PETSc's, and wrong ones."""

import shlex

import pytest

from poincare_petsc.base.errors import InputError
from poincare_petsc.cli import dashes
from poincare_petsc.cli.arguments import build_parser, parse
from poincare_petsc.cli.case import schema
from poincare_petsc.cli.case.settings import case_from
from poincare_petsc.decomposition.trees import TREES
from poincare_petsc.elements.families import HIGHEST_ORDER
from poincare_petsc.mesh.builtin.meshes import BUILTIN
from poincare_petsc.mesh.sources import MAX_REFINEMENTS
from poincare_petsc.solvers.harmonic.hodge_decomposition import DECOMPOSITIONS


@pytest.mark.parametrize(
    ("line", "mesh", "options"),
    [
        ("info cube -log_view", "cube", "-log_view"),
        ("info -log_view cube:3", "cube:3", "-log_view"),
        ("-log_view info -options_left a.msh -pc_type jacobi", "a.msh", "-log_view -options_left -pc_type jacobi"),
        ("-ksp_rtol 1e-3 info m -a -1 -b -.5e-3 -c -inf -d", "m", "-ksp_rtol 1e-3 -a -1 -b -.5e-3 -c -inf -d"),
        ("info -log_view :log.msh m", "m", "-log_view :log.msh"),
        ("info -log_view --refine 1 cube", "cube", "-log_view"),
        ("info -name cube square", "square", "-name cube"),
        ("info cube -name info", "cube", "-name info"),
        ("info -log_view mesh.any -options_file options", "mesh.any", "-log_view -options_file options"),
        ("info -log_view -- -odd.msh", "-odd.msh", "-log_view"),
        ("info cube -list '1 2' --refine=2", "cube", "-list '1 2'"),
    ],
)
def test_single_dashes_go_to_petsc(line, mesh, options, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("mesh.any", "options"):
        (tmp_path / name).touch()
    ours, theirs = parse(shlex.split(line))
    assert (ours["command"], ours["mesh"], theirs) == ("info", mesh, shlex.split(options))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "Give one of the commands"),
        ("slove case.toml", "Did you mean 'solve'"),
        ("info", "MESH"),
        ("info cube square", "square"),
        ("info cube --refin 1", "Did you mean '--refine'"),
        ("info cube --json", "--json"),
        ("--json a info cube", "command before --json"),
        ("harmonic cube", "--degree"),
    ],
)
def test_wrong_words(line, message):
    with pytest.raises(InputError, match=message):
        parse(line.split())


def test_the_names_in_the_help_are_those_of_the_package():
    assert tuple(BUILTIN) == dashes.BUILTIN_MESHES
    assert (set(schema.TREES), set(schema.DECOMPOSITIONS)) == (set(TREES), set(DECOMPOSITIONS))
    assert (schema.HIGHEST_ORDER, schema.MAX_REFINEMENTS) == (HIGHEST_ORDER, MAX_REFINEMENTS)


def test_a_flag_is_checked_as_its_key_is():
    assert case_from(parse(["info", "cube", "--trees", "Breadth_First"])[0])["trees"] == "breadth-first"
    with pytest.raises(InputError, match="--trees cannot be 'oak'.*primal"):
        case_from(parse(["info", "cube", "--trees", "oak"])[0])


def test_every_example_in_the_help_parses():
    parser, commands = build_parser()
    for each in (parser, *commands.values()):
        lines = [line for line in each.epilog.splitlines() if line.startswith("  ")]
        assert lines
        for line in lines:
            assert parse(shlex.split(line.partition("poincare ")[2]))[0]["command"] in commands
