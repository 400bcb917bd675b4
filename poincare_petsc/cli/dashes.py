"""Tell PETSc's single-dash options from the command's own arguments."""

import os
import re
from collections.abc import Collection, Sequence

BUILTIN_MESHES = ("square", "square-with-hole", "cube", "cube-without-torus")


def _is_petsc_name(word: str) -> bool:
    return bool(re.match(r"-[A-Za-z]", word)) and word.lower() not in ("-h", "-inf", "-infinity", "-nan")


def split_words(
    words: Sequence[str], commands: Collection[str], valued: Collection[str]
) -> tuple[list[str], list[str]]:
    """The command's words, and PETSc's. `valued` names the command's flags that take a value.

    A word after a PETSc option is its value, unless the command or its file is missing without it, as in
    `poincare info -log_view cube`.
    """
    theirs, values, plain = set(), [], 0
    for i, word in enumerate(words):
        if word == "--":
            plain += len(words) - i - 1
            break
        before = words[i - 1] if i else ""
        if _is_petsc_name(word):
            theirs.add(i)
        elif word.startswith("--") or word == "-h" or before in valued:
            continue
        elif _is_petsc_name(before) and (plain or word not in commands):
            values.append(i)
        else:
            plain += 1
    if plain == 1:
        sources = [i for i in values if _is_source(words[i]) and not re.search("_file(_yaml)?$", words[i - 1])]
        values = [i for i in values if i not in sources[-1:]]
    theirs.update(values)
    return [word for i, word in enumerate(words) if i not in theirs], [words[i] for i in sorted(theirs)]


def _is_source(word: str) -> bool:
    """Whether a word names a mesh or a case file, which need not exist. A PETSc viewer has a colon."""
    looks_like_file = re.fullmatch(r"[^:]*\.(toml|msh|vtu|vtk|xdmf|vol|mesh|exo|inp|med|stl|obj)", word.lower())
    return word.partition(":")[0] in BUILTIN_MESHES or os.path.isfile(word) or bool(looks_like_file)
