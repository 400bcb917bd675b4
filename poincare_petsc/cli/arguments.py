"""The commands and their flags."""

import argparse
from collections.abc import Sequence
from typing import IO, Any, NoReturn

from ..base.errors import InputError, suggestion
from .case import keys
from .case.schema import COMMON, SWITCH
from .case.schema import DECOMPOSITIONS as DECOMPOSITIONS
from .dashes import BUILTIN_MESHES, split_words
from .drivers import PROBLEMS
from .failure import launcher_rank

_EXAMPLES = """\
poincare info cube-without-torus
poincare harmonic coil.msh --region air --degree 1 --output loops.vtu
poincare init coil.msh --output case.toml
mpiexec -n 4 poincare solve case.toml --output field.vtu --json report.json -log_view"""

_NOTES = """\
TAGS are names or numbers, separated by commas.
Options with one dash go to PETSc, such as -log_view or -options_file FILE.
Exit status: 0 success, 1 a solve missed its tolerance, 2 bad input, 3 an unexpected fault."""


class _Parser(argparse.ArgumentParser):
    def __init__(self, *, examples: str, **settings: Any) -> None:
        indented = "".join(f"  {line}\n" for line in examples.splitlines())
        super().__init__(
            epilog=f"examples:\n{indented}\n{_NOTES}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
            **settings,
        )

    def flags(self, valued: bool = False) -> list[str]:
        """The flags, or only those that take a value."""
        return [name for action in self._actions for name in action.option_strings if action.nargs != 0 or not valued]

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[0].upper()}{message[1:].rstrip('.')}. See `{self.prog} --help`.")

    def print_help(self, file: "IO[str] | Any" = None) -> None:
        if launcher_rank() == 0:
            super().print_help(file)


def build_parser() -> tuple[_Parser, dict[str, _Parser]]:
    """The parser, and that of each command."""
    parser = _Parser(
        prog="poincare",
        description="Solve mixed finite element problems in parallel, by spanning trees.",
        examples=_EXAMPLES,
    )
    parser.add_argument("--version", action="store_true", help="show the versions and how PETSc was built")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")

    def command(name: str, purpose: str, examples: str, fields: str = "") -> _Parser:
        """Add the command in `commands/NAME.py`. `fields` says what --output and --plot show, if anything."""
        sub = commands.add_parser(name, help=purpose, description=purpose[0].upper() + purpose[1:], examples=examples)
        _add_input(sub, name)
        _add_output(sub, fields)
        return sub

    command(
        "info",
        "show the counts, tags and Betti numbers of a mesh",
        "poincare info cube-without-torus\npoincare info coil.msh --region air --essential boundary --json info.json",
        fields="the trees",
    )

    harmonic = command(
        "harmonic",
        "compute a basis of the harmonic forms",
        "poincare harmonic square-with-hole --degree 1 --output loop.vtu --plot loop.png\n"
        "poincare harmonic cube --degree 1 --essential left,right --basis periods --coefficient 5.8e7",
        fields="the basis",
    )
    harmonic.add_argument("--degree", metavar="K", required=True, help="the degree of the forms, from 0 to 2 or 3")
    harmonic.add_argument(
        "--basis",
        choices=("orthonormal", "periods", "cuts"),
        default="orthonormal",
        help="orthonormal forms (default), forms with unit periods and their Gram matrix, or whole cuts",
    )
    harmonic.add_argument(
        "--coefficient",
        metavar="[TAG=]VALUE",
        action="append",
        help="the weight of the inner product, such as a conductivity: a number, a formula or data of the mesh file",
    )
    harmonic.add_argument("--ground", metavar="TAGS", action="append", help="the electrode or terminal with no form")

    constants = command(
        "constants",
        "compute Poincaré and inf-sup constants",
        "poincare constants cube --trees breadth-first\n"
        "poincare constants square-with-hole --degree 1 --plot extremal.png -eps_monitor",
        fields="the extremal fields",
    )
    constants.add_argument("--degree", metavar="K", help="only this degree, from 0 to 1 or 2 (default: all)")

    solve = command(
        "solve",
        "solve the problem in a case file",
        "poincare solve case.toml --output field.vtu --json report.json\n"
        "mpiexec -n 4 poincare solve case.toml --refine 1 -log_view",
        fields="the solution",
    )
    solve.add_argument("--csv", metavar="FILE", help="write the values at the case's probes, for a spreadsheet")
    solve.add_argument(
        "--slice", metavar="PLANE", help="the cut that --plot draws: a plane in metres, such as z=0.1, or its normal, z"
    )

    init = command(
        "init",
        "write a commented case file for a mesh, to start from",
        "poincare init coil.msh --region air --output coil.toml\npoincare solve coil.toml",
    )
    init.add_argument("--problem", choices=PROBLEMS, default="hodge-laplace", help="default: %(default)s")
    init.add_argument(
        "--output", dest="new_case", metavar="FILE", default="case.toml", help="a new file (default: %(default)s)"
    )
    return parser, commands.choices


def _add_input(parser: _Parser, command: str) -> None:
    """The flags of the common keys. `case_from` checks their values."""
    if command == "solve":
        parser.add_argument("case", metavar="CASE.toml", help=f"a case file for {', '.join(PROBLEMS)}")
        group = parser.add_argument_group("in place of the case file's keys")
    else:
        builtin = ", ".join(BUILTIN_MESHES)
        parser.add_argument("mesh", metavar="MESH", help=f"a mesh file, or one of {builtin}; cube:20 sets the size")
        group = parser.add_argument_group("mesh and spaces")
    for name, key in COMMON.items():
        if key.flag == SWITCH:
            group.add_argument(f"--{name}", action=argparse.BooleanOptionalAction, help=key.meaning)
        elif key.flag:
            meaning = key.meaning.replace("`", "'") + ("" if key.default is None else f" Default: {key.default}.")
            action = "append" if key.type in (keys.tags, keys.pairs) else "store"
            group.add_argument("--" + name.replace("_", "-"), metavar=key.flag, action=action, help=meaning)


def _add_output(parser: _Parser, fields: str) -> None:
    group = parser.add_argument_group("results")
    group.add_argument("--json", metavar="FILE", help="write the report")
    if fields:
        group.add_argument("--output", metavar="FILE", help=f"write {fields} for ParaView")
        group.add_argument("--plot", metavar="FILE", help=f"draw {fields}, as .png, .pdf or .svg")
    group.add_argument("--quiet", action="store_true", help="print only warnings and errors")


def parse(words: Sequence[str]) -> tuple[dict[str, Any], list[str]]:
    """The command's arguments by name, and the words for PETSc. `--help` prints and exits."""
    parser, commands = build_parser()
    valued = {flag for command in commands.values() for flag in command.flags(valued=True)}
    ours, options = split_words(words, commands, valued)
    name = ours[0] if ours and not ours[0].startswith("-") else None
    if name is not None and name not in commands:
        raise InputError(f"There is no command '{name}'. {suggestion(name, commands)}")
    chosen = commands[name] if name else parser
    flags = ours[: ours.index("--")] if "--" in ours else ours
    for flag in (word.partition("=")[0] for word in flags if word.startswith("--")):
        if flag not in chosen.flags() and not {"-h", "--help"} & set(flags):
            if name is None and any(flag in command.flags() for command in commands.values()):
                parser.error(f"Put the command before {flag}")
            raise InputError(f"`{chosen.prog}` has no option {flag}. {suggestion(flag, chosen.flags()[1:])}")
    arguments = vars(parser.parse_args(ours))
    if name is None and not arguments["version"]:
        parser.error(f"Give one of the commands {', '.join(commands)}")
    return arguments, options
