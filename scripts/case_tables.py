"""Write the tables of docs/case-files.md from the keys of the case files. Run it after changing a key.

A table stands between `<!-- keys: NAME -->` and `<!-- end -->`. NAME is `common`, a problem, or `PROBLEM.KEY` for the
parts of a key.
"""

import re
from collections.abc import Mapping
from pathlib import Path

from poincare_petsc.cli.case.keys import Key
from poincare_petsc.cli.case.schema import COMMON, driver
from poincare_petsc.cli.case.toml_text import quoted
from poincare_petsc.cli.drivers import PROBLEMS

PAGE = Path(__file__).parents[1] / "docs" / "case-files.md"
PLACE = re.compile(r"<!-- keys: (\S+) -->.*?<!-- end -->", re.DOTALL)


def table(keys: Mapping[str, Key]) -> str:
    lines = ["| Key | Default | Meaning |", "| --- | --- | --- |"]
    for name, key in keys.items():
        default = "required" if key.required else key.unset if key.default in (None, {}) else quoted(key.default)
        if key.meaning:
            lines.append(f"| `{name}` | {default} | {key.described()} |")
    return "\n".join(lines)


def renewed(page: str) -> str:
    groups = {"common": COMMON} | {problem: driver(problem).KEYS for problem in PROBLEMS}
    groups |= {
        f"{group}.{name}": key.parts for group, keys in groups.items() for name, key in keys.items() if key.parts
    }
    if odd := set(groups) ^ set(PLACE.findall(page)):
        raise SystemExit(f"{PAGE.name} needs a place for each table, and no other. Check {', '.join(sorted(odd))}.")
    return PLACE.sub(lambda place: f"<!-- keys: {place[1]} -->\n{table(groups[place[1]])}\n<!-- end -->", page)


if __name__ == "__main__":
    PAGE.write_text(renewed(PAGE.read_text("utf-8")), "utf-8")
