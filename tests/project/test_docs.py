"""The README, the pages in docs/, run.py and the examples do what they say.

The fenced blocks of a page are carried out in order, in a folder that starts empty:

    python        runs; the blocks of a page share their names
    sh            runs in bash, and each command must succeed
    sh not-run    is only shown, as for installation, Docker and batch systems; `not-run` suits any language
    any language  is saved, not run, if its first line is `# file: NAME` or `// file: NAME`
"""

import re
import shutil
import textwrap
from pathlib import Path
from urllib.parse import unquote

import meshio
import numpy as np
import pytest

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
FENCE = re.compile(r"^( *)```(.*)\n((?:.*\n)*?)\1```$", re.MULTILINE)
ONLY_SHOWN = {"text", "toml", "json", "math", "mermaid", "bibtex"}

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page):
    """The line, the language and the code of each block that is to be carried out."""
    text = page.read_text("utf-8")
    for match in FENCE.finditer(text):
        language, *marks = match[2].split() or [""]
        if "not-run" not in marks:
            yield text.count("\n", 0, match.start()) + 1, language, textwrap.dedent(match[3])


def prose(page):
    return FENCE.sub("", page.read_text("utf-8"))


def anchors(page):
    """The names that GitHub gives to the headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page
def test_the_blocks_of_a_page_run(page, run, tmp_path, monkeypatch, options):
    if re.search(r"^gmsh ", "".join(code for *_, code in blocks(page)), re.MULTILINE) and not shutil.which("gmsh"):
        pytest.skip("gmsh is not installed")
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for line, language, code in blocks(page):
        if named := re.match(r"(?:#|//) file: (\S+)", code):
            Path(named[1]).write_text(code, "utf-8")
        elif language == "python":
            exec(compile("\n" * line + code, page, "exec"), names)
        elif language == "sh":
            done = run(["bash", "-euo", "pipefail", "-c", code], timeout=300)
            assert done.returncode == 0, (
                f"{page.name}, line {line}, which is not `not-run`:\n{done.stdout}{done.stderr}"
            )
        else:
            assert language in ONLY_SHOWN, f"{page.name}, line {line}: nothing runs a block of {language!r}"


@each_page
def test_the_links_of_a_page_resolve(page):
    text = re.sub(r"`[^`]*`", "", prose(page))
    broken = []
    for link in re.findall(r"(?:\]\(|src=\"|href=\")(?!\w+:)([^)\"\s]+)", text):
        name, _, anchor = unquote(link).partition("#")
        target = page.parent / name if name else page
        if not target.exists() or (anchor and target.suffix == ".md" and anchor not in anchors(target)):
            broken.append(link)
    assert not broken


def test_run_py_solves_on_several_ranks_and_takes_petsc_options(run, tmp_path):
    done = run(["python", ROOT / "run.py", "-log_view", ":log.txt"], ranks=3, timeout=300)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("on 3 ranks, Betti numbers [1, 1, 1, 0]") == 1
    assert "KSPSolve" in (tmp_path / "log.txt").read_text()

    # The file holds cell averages, whose norm is a little below that of the field.
    written = meshio.read(tmp_path / "solution.vtu")
    corners = written.points[written.cells_dict["tetra"]]
    volumes = abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / 6
    averaged = np.sqrt(volumes @ (written.cell_data["u"][0] ** 2).sum(axis=1))
    assert 0.98 < averaged / float(re.search(r"\|u\| = ([\d.]+)", done.stdout)[1]) <= 1


def test_every_example_is_run_by_a_test():
    tests = "".join(path.read_text("utf-8") for path in ROOT.glob("tests/**/test_*.py"))
    examples = [path.name for path in ROOT.glob("examples/*") if path.suffix in (".py", ".toml")]
    assert examples and not [name for name in examples if not re.search(f'["/]{re.escape(name)}"', tests)]
