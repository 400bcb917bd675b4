"""What MkDocs needs to show pages that are written for the repository: linked files, formulas and the API."""

import html
import re
from pathlib import Path

import griffe
from latex2mathml.converter import convert
from mkdocs.structure.files import File

from poincare_petsc import _PUBLIC

ROOT = Path(__file__).parents[1]
OUTSIDE = re.compile(r"\]\(\.\./([^)#]+)\)")
"""A link to a file of the repository that is not in docs/."""
LANGUAGES = {".py": "python", ".toml": "toml", ".geo": "c"}
RESULTS = {
    "MagneticField": "physics.electromagnetics.magnetostatics",
    "EddyField": "physics.electromagnetics.eddy_currents",
    "CavityModes": "physics.electromagnetics.eigenmodes",
    "Upscaled": "physics.porous.upscaling",
    "FieldParts": "physics.helmholtz.field_decomposition",
    "TreeDecomposition": "decomposition.trees",
    "PeriodBasis": "solvers.harmonic.period_basis",
    "PoincareConstants": "solvers.eigen.constants",
}
"""The types that public functions return, and their modules."""


class Doctests(griffe.Extension):
    """The reference shows a section as code only under the plural heading."""

    def on_instance(self, *, obj, **_):
        if obj.docstring:
            obj.docstring.value = obj.docstring.value.replace("\nExample:\n", "\nExamples:\n")


def api_reference():
    """Each public name from its docstring. A class that api.md gives a list of members shows only those."""
    lists = dict(re.findall(r"^\| `(\w+)` \| ((?:`\w+`(?:, )?)+) \|$", (ROOT / "docs/api.md").read_text("utf-8"), re.M))
    lines = ["# Python reference", "", "[The Python interface](api.md) has the rules that all of these share.", ""]
    for name, module in sorted((_PUBLIC | RESULTS).items(), key=lambda item: item[0].lower()):
        lines.append(f"::: poincare_petsc.{module}.{name}")
        lines += ["    options:", f"      members: [{lists[name].replace('`', '')}]"] if name in lists else []
        lines.append("")
    return "\n".join(lines)


def shown(name):
    text = (ROOT / name).read_text("utf-8")
    if name.endswith(".md"):
        return text.replace("](docs/", "](../")
    return f"# {name}\n\n````{LANGUAGES.get(Path(name).suffix, 'text')}\n{text}````\n"


def page_of(name):
    return f"files/{name.replace('/', '-')}.md"


def on_files(files, config):
    linked = {name for page in files.documentation_pages() for name in OUTSIDE.findall(page.content_string)}
    for path, text in {"reference.md": api_reference(), **{page_of(name): shown(name) for name in linked}}.items():
        files.append(File.generated(config, path, content=text))
    return files


def on_page_markdown(markdown, page, **_):
    if page.file.src_uri.startswith("files/"):
        return markdown
    markdown = OUTSIDE.sub(lambda link: f"]({page_of(link[1])})", markdown)
    markdown = re.sub(r"^```math\n(.*?)^```$", r"$$\n\1$$", markdown, flags=re.M | re.S)
    return re.sub(r"^(```\w+) not-run$", r"\1", markdown, flags=re.M).replace("```geo\n", "```c\n")


def on_page_content(content, **_):
    """Formulas become MathML, which browsers typeset without a script from elsewhere."""

    def typeset(found):
        return convert(html.unescape(found[2]), display="inline" if found[1] == "span" else "block")

    return re.sub(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', typeset, content, flags=re.S)
