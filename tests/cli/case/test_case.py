"""Case files: what is tolerated, what is refused and how, and random input."""

import codecs
import random
import warnings

import pytest

from poincare_petsc.base.errors import InputError, PoincareWarning
from poincare_petsc.cli.case import keys
from poincare_petsc.cli.case.keys import Key
from poincare_petsc.cli.case.settings import case_from, read_case
from poincare_petsc.cli.case.toml_text import MAX_BYTES, load, quoted

TEXT = """\
# Écoulement
problem = "hodge-laplace"
mesh = "square:3"
essential = ["entrée", 2]
degree = 1
tolerance = 1e-9
f = ["x^2 - y", 0.5]
"""
HEAD = 'problem = "hodge-laplace"\nmesh = "square:3"\n'


@pytest.fixture
def read(tmp_path):
    def read_text(contents):
        path = tmp_path / "case.toml"
        path.write_bytes(contents.encode() if isinstance(contents, str) else contents)
        return read_case(path)

    return read_text


def test_values_and_defaults(read):
    case = read(TEXT)
    assert (case["essential"], case["f"], case["tolerance"]) == (["entrée", 2], ["x^2 - y", 0.5], 1e-9)
    assert (case["g"], case["region"], case["refine"], case["order"]) == (None, None, 0, 1)


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "utf-8"),
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF8 * 2, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (b"", "utf-16-le"),
        (b"", "utf-16-be"),
        (codecs.BOM_UTF32_LE, "utf-32-le"),
    ],
)
def test_encodings_and_line_ends(read, mark, encoding, end):
    assert read(mark + TEXT.replace("\n", end).encode(encoding)) == read(TEXT)


def test_a_code_page_is_mentioned_only_where_it_matters(read):
    with pytest.warns(PoincareWarning, match="Windows-1252"):
        assert read(TEXT.encode("cp1252")) == read(TEXT)
    with warnings.catch_warnings(action="error"):
        assert read(f"# Поток\n{HEAD}degree = 2".encode("cp1251"))["degree"] == 2


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("problem", "PROBLEM"),
        ("hodge-laplace", "Hodge_Laplace"),
        ("hodge-laplace", "Hodge–Laplace"),
        ("square", "Square"),
        ("f =", "F ="),
        ("degree = 1", 'Degree = " 1 "'),
        ("degree = 1", "degree = 1.0"),
        ("degree = 1", "degree\u00a0= 1"),
        ("degree = 1", 'degree = 1\n"Format-Version" = "1"'),
        ("1e-9", '"1E-9"'),
        ("1e-9", "1e−9"),
        ("0.5", '".5"'),
        ("0.5", '"2^-1"'),
        ('"square:3"', "“square:3”"),
        ("0.5]\n", "0.5,]\x1a"),
    ],
)
def test_other_spellings(read, old, new):
    assert read(TEXT.replace(old, new)) == read(TEXT)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("", "degree is missing"),
        ("degre = 1", "no key 'degre'. Did you mean 'degree'"),
        ("degree = 1\nDegree = 2", "degree is given twice"),
        ("degree = 1\ndegree = 2", "Line 4.*once"),
        ("degree = 1.5", "degree must be a whole number"),
        ("degree = true", "degree must be a .*not true"),
        ("degree = 'one'", "degree must be a whole number"),
        ("degree = 'x + 1'", "degree must be a number"),
        ("degree = nan", "degree must be finite"),
        ("degree = 1979-05-27", "degree must be a number"),
        ("degree = 1\nrefine = 21", "refine must be a whole number from 0 to 20"),
        ("degree = 1\norder = 0", "order must be a whole number from 1"),
        ("degree = 1\ntolerance = 1e8", "tolerance must be a number between 0 and 1"),
        ("degree = 1\ntolerance = 1,5e-8", "tolerance = 1,5e-8.*decimal comma"),
        ("degree = 1\ntolerance = '0,001'", "tolerance.*decimal comma"),
        ("degree = 1\ntolerance = .001", "both sides"),
        ("degree = 1\nf = ['0,5*x', 1]", "component 1 of f.*decimal comma"),
        ("degree = 1\nf = [1, inf]", "component 2 of f must be finite"),
        ("degree = 1\nf = '1/0'", "f = '1/0' is not finite"),
        ("degree = 1\nf = [[1, 0,5], [0, 1]]", "rows of f"),
        ("degree = 1\nf = []", "f must be.*empty list"),
        ("degree = 1\nf = x + y", "f = x \\+ y.*in quotes"),
        ("degree = 1\nf = [1, 2", "Line 4"),
        ("degree = 1\n[f]\nleft wall = 1", "left wall.*in quotes"),
        ("degree = 1\n[f]\na.b = 1", "f.a must be.*not a table"),
        ("degree = 1\nregion = 1.5", "region must be names"),
        ("degree = 1\nregion = ''", "region must be text"),
        ("degree = 1\ntrees = 'duel'", "Did you mean 'dual'"),
        ("format_version = 2\nnew_key = 1", "format_version is 2"),
        pytest.param("degree = " + "9" * 5000, "digits", id="digits"),
        pytest.param("degree = 0x" + "f" * 5000, "degree must be finite", id="hexadecimal"),
        pytest.param("f = " + "[" * 100_000, "nested too deeply", id="nesting"),
        pytest.param("a." * 400_000 + "b = 1", "dotted", id="dots"),
        pytest.param("f = {" + "'a'." * 200_000 + "b = 1}", "dotted", id="inline dots"),
        pytest.param("#" * MAX_BYTES, "limit", id="size"),
    ],
)
def test_errors_name_the_file_the_key_and_the_cause(read, lines, message):
    with pytest.raises(InputError, match=f"case.toml: .*{message}"):
        read(HEAD + lines)


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ("", "'problem' is missing"),
        ('probem = "darcy"', "'probem'"),
        ('problem = "hodge"', "Did you mean 'hodge-laplace'"),
        ("$MeshFormat\n4.1 0 8\n", "looks like a mesh"),
        (b"\x89HDF\r\n\x1a\n\0\0\0\x01", "not a text file"),
        (TEXT.encode("utf-16")[:-1], "UTF-16"),
        (TEXT.replace("square:3", r"meshes\coil.msh"), "with /"),
        (TEXT.replace("square:3", r"meshes\new.msh"), "with /"),
        (TEXT.replace("square:3", "coil.msh"), "no file .*coil.msh"),
    ],
)
def test_files_that_are_no_case(read, contents, message):
    with pytest.raises(InputError, match=message):
        read(contents)


def test_paths_start_at_the_case_file(read, tmp_path):
    (tmp_path / "meshes").mkdir()
    (tmp_path / "meshes" / "a.msh").touch()
    for spelling in ('"meshes/a.msh"', r"'meshes\a.msh'", quoted(str(tmp_path / "meshes" / "a.msh"))):
        assert read(TEXT.replace('"square:3"', spelling))["mesh"] == str(tmp_path / "meshes" / "a.msh")
    for path in (tmp_path / "meshes", tmp_path / "none.toml"):
        with pytest.raises(InputError, match="Cannot read the case file"):
            read_case(path)


def test_flags_win_over_the_file(read, tmp_path):
    read(TEXT + "refine = 3\norder = 2")
    case = case_from({"case": tmp_path / "case.toml", "refine": "0", "order": None, "essential": ["a,b", "c"]})
    assert (case["refine"], case["order"], case["essential"]) == (0, 2, "a,b,c")


def test_tables_by_tag_and_sections():
    coil = keys.table({"current": Key(keys.number, required=True), "closed": Key(keys.boolean, default=True)})
    check = keys.table({"flux": Key(keys.by_tag(keys.field)), "coil": Key(keys.list_of(coil))})
    text = b'[FLUX]\n"Left wall" = "2"\n7 = "Perm X"\n8 = "K"\n'
    text += b'[[coil]]\nCurrent = "2*3"\n[[coil]]\ncurrent = 1\nclosed = "No"'
    assert check(load(text), "") == {
        "flux": {"Left wall": 2.0, "7": "Perm X", "8": "K"},
        "coil": [{"current": 6.0, "closed": True}, {"current": 1.0, "closed": False}],
    }
    with pytest.raises(InputError, match=r"coil\[2\].curent.*'current'"):
        check(load(text.replace(b"\ncurrent", b"\ncurent")), "")


def test_quoted_text_reads_back():
    names = ['a "b"', "c\\d", "é\n\t\x7f\x00", "😀", 7]
    assert load(f"tags = {quoted(names)}".encode())["tags"] == names


PIECES = [
    *"[]{}=,.\"'#\\ \n\r\0-+_:é\ufeff“",
    *("true", "nan", "inf", "1e999", "0x7", "1979-05-27", "07:32:00", "[]", "{}", "[[f]]", "[g]", '"""'),
    *("\\u0000", "\\ud800", "~", "~x/", "refine=", "region=", "g="),
    "9" * 400,
]


def mutated(rng):
    characters = list(TEXT)
    for _ in range(rng.randint(1, 4)):
        start = rng.randrange(len(characters) + 1)
        characters[start : start + rng.choice([0, 1, 1, 8])] = [rng.choice(PIECES)]
    data = bytearray("".join(characters).encode(rng.choice(["utf-8"] * 4 + ["utf-16", "cp1252"]), "replace"))
    if rng.random() < 0.2:
        data[rng.randrange(len(data))] = rng.randrange(256)
    return bytes(data)


def retyped(rng):
    def value(depth):
        plain = ["1", "-1", "2.5", "nan", "inf", "true", "''", "'x'", "'1'", "'a,b'", "07:32:00", "9" * 400]
        if depth == 0 or rng.random() < 0.5:
            return rng.choice(plain)
        entries = [value(depth - 1) for _ in range(rng.randrange(3))]
        table = "{" + ", ".join(f"k{i} = {entry}" for i, entry in enumerate(entries)) + "}"
        return rng.choice([table, f"[{', '.join(entries)}]"])

    lines = {"problem": "'hodge-laplace'", "mesh": "'cube'", "degree": "1"}
    lines[rng.choice([*lines, "f", "f", "region", "tolerance", "trees", "format_version"])] = value(3)
    return "\n".join(f"{key} = {entry}" for key, entry in lines.items())


@pytest.mark.filterwarnings("ignore::poincare_petsc.PoincareWarning")
@pytest.mark.parametrize("make", [mutated, retyped])
def test_random_files_are_read_or_refused_in_one_short_line(read, make):
    rng, accepted = random.Random(0), 0
    for _ in range(1500):
        try:
            case = read(make(rng))
        except InputError as error:
            assert len(str(error)) < 1000 and "\n" not in str(error)
        else:
            assert case["degree"] in range(4) and 0 < case["tolerance"] < 1
            accepted += 1
    assert accepted > 30
