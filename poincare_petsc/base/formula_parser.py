"""The grammar of formulas: from text to a list of steps."""

import math
import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import NoReturn

from .errors import InputError, suggestion, warn

MAX_LENGTH = 10_000  # characters in one component
MAX_NESTING = 50  # levels of parentheses, calls, signs and powers


@dataclass(frozen=True)
class Variable:
    """A name whose values the caller supplies, such as data of the mesh."""

    name: str


Symbol = float | Variable | str | tuple[str, ...]
"""A number; a variable; a coordinate, an operator or a function; or the comparisons of a chain such as 0 < x <= 1."""
Step = tuple[Symbol, int]
"""With the number of its operands."""

COORDINATES = ("x", "y", "z")
_CONSTANTS = {"pi": math.pi, "e": math.e, "mu0": 4e-7 * math.pi}
_UNITS = {"eps0": 1 / (_CONSTANTS["mu0"] * 299792458**2), "md": 9.869233e-16, "bar": 1e5, "day": 86400.0}
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_PLAIN = ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "log", "log10", "sqrt", "abs", "sign", "floor")
# Each takes a fixed number of arguments, so that the decimal comma in max(x, 0,5) cannot pass.
_FUNCTIONS = {
    **dict.fromkeys((*_PLAIN, "asin", "acos", "atan"), 1),
    **dict.fromkeys(("atan2", "min", "max", "hypot"), 2),
    "where": 3,
}
_SPELLINGS = {"−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*", "≤": "<=", "≥": ">=", "π": "pi", "Π": "pi", "**": "^"}
_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_NAME = re.compile(r"[^\W\d²³¹⁰-⁹][^\W²³¹⁰-⁹]*")  # a raised digit is a misspelled power
_TOKEN = re.compile(rf"{_NUMBER.pattern}|{_NAME.pattern}|[<>=!]=|\S")


def shortened(text: str) -> str:
    return repr(text if len(text) <= 60 else text[:57] + "...")


class Parser:
    """Recursive descent from text to `steps` in postfix order. Each rule binds tighter than the last.

    `names` are the variables on offer, or None if any name may be one.
    """

    def __init__(self, text: str, label: str, names: Collection[str] | None = ()) -> None:
        self.text, self.label, self.names = text, label, names
        if len(text) > MAX_LENGTH:
            self.fail(f"it has {len(text):,} characters, and the limit is {MAX_LENGTH:,}.")
        self.plain = text
        for spelling, meaning in _SPELLINGS.items():
            self.plain = self.plain.replace(spelling, meaning)
        self.tokens = ["", *reversed(_TOKEN.findall(self.plain))]  # the next token is last; "" is the end
        self.steps: list[Step] = []
        self.depth, self.varies = 0, False
        self.comparison()
        self.expect("")

    def fail(self, reason: str) -> NoReturn:
        raise InputError(f"Cannot read {self.label} = {shortened(self.text)}: {reason}")

    def check_commas(self) -> None:
        """Blame a decimal comma, if there is one, for a comma too many."""
        if found := re.search(r"(?<![\w.])([0-9]{1,20}),([0-9]{1,20})", self.plain):
            self.fail(f"'{found[0]}' looks like a decimal comma. Write {found[1]}.{found[2]}, with a point.")

    def accept(self, token: str) -> bool:
        found = self.tokens[-1] == token
        if found:
            self.tokens.pop()
        return found

    def expect(self, token: str) -> None:
        if self.accept(token):
            return
        found = self.tokens[-1]
        if found == ",":
            self.check_commas()
            self.fail("a comma only separates a function's arguments. Give a vector as a list of formulas.")
        if found in ("", ")"):
            self.fail("its parentheses do not match.")
        if found == "(" or _NUMBER.match(found) or _NAME.match(found):
            self.fail(f"an operator is missing before {shortened(found)}. Write a product with *, as in 2*x.")
        self.fail(f"{found!r} is no operator. Use + - * / ^ or one of {' '.join(_COMPARISONS)}.")

    def comparison(self) -> None:
        self.sum()
        tests = []
        while self.tokens[-1] in _COMPARISONS:
            tests.append(self.tokens.pop())
            self.sum()
            if len(tests) > MAX_NESTING:
                self.fail(f"it chains more than {MAX_NESTING} comparisons, which is the limit.")
        if tests:
            self.steps.append((tuple(tests), len(tests) + 1))

    def sum(self) -> None:
        self.product()
        while self.tokens[-1] in ("+", "-"):
            operation = self.tokens.pop()
            self.product()
            self.steps.append((operation, 2))

    def product(self) -> None:
        self.factor()
        while self.tokens[-1] in ("*", "/"):
            operation = self.tokens.pop()
            self.factor()
            self.steps.append((operation, 2))

    def factor(self) -> None:
        """Signs and powers: -x^2 is -(x^2), and 2^3^2 is 2^(3^2). Every recursion passes through here."""
        if self.depth > MAX_NESTING:
            self.fail(f"it is nested more than {MAX_NESTING} deep, which is the limit.")
        self.depth += 1
        if self.accept("-"):
            self.factor()
            self.steps.append(("negative", 1))
        elif self.accept("+"):
            self.factor()
        else:
            self.atom()
            if self.accept("^"):
                self.factor()
                self.steps.append(("^", 2))
        self.depth -= 1

    def atom(self) -> None:
        written = self.tokens.pop()
        token = written.lower()
        if token == "(":
            self.comparison()
            self.expect(")")
        elif name := self.variable(written):
            self.varies = True
            self.steps.append((Variable(name), 0))
        elif token in _FUNCTIONS:
            self.call(token)
        elif token in COORDINATES:
            self.varies = True
            self.steps.append((token, 0))
        elif token in _CONSTANTS | _UNITS or _NUMBER.match(token):
            self.steps.append(((_CONSTANTS | _UNITS).get(token) or float(token), 0))
        elif _NAME.match(token):
            units = [unit.replace("md", "mD") for unit in _UNITS]
            names = _FUNCTIONS if self.tokens[-1] == "(" else [*COORDINATES, *(self.names or ()), *_CONSTANTS, *units]
            self.fail(f"the name {shortened(written)} is unknown. {suggestion(token, names)}")
        else:
            self.fail(f"a number, a name or '(' is missing {f'before {token!r}' if token else 'at its end'}.")

    def variable(self, word: str) -> str | None:
        """The variable that a word means, if any: by its exact name, or in any letter case if nothing else has it."""
        if not _NAME.match(word) or self.tokens[-1] == "(":
            return None
        if (meaning := word.lower()) in (*COORDINATES, *_CONSTANTS):  # whatever data a mesh has
            if word in (self.names or ()) and meaning not in COORDINATES:
                warn(f"In {self.label}, {word} is the constant {meaning}. To use the mesh's data {word}, rename them.")
            return None
        if self.names is None or word in self.names:
            return word
        if meaning in _UNITS:
            return None
        found = sorted({name for name in self.names if name.casefold() == word.casefold()})
        if len(found) > 1:
            self.fail(f"{shortened(word)} could be any of {', '.join(found)}. Spell it exactly.")
        return found[0] if found else None

    def call(self, name: str) -> None:
        if not self.accept("("):
            self.fail(f"{name} is a function. Put its argument in parentheses.")
        self.comparison()
        given = 1
        while self.accept(","):
            self.comparison()
            given += 1
        self.expect(")")
        count = _FUNCTIONS[name]
        if given > count:
            self.check_commas()
        if given != count:
            self.fail(f"{name} takes {count} argument{'s' * (count > 1)}, not {given}.")
        self.steps.append((name, count))
