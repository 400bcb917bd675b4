"""A starting case runs as it is, and each commented setting, enabled alone, does what it says."""

import tomllib
from pathlib import Path

import numpy as np
import pytest
from commands import poincare
from magnetic_meshes import MU0, regions, ring
from sample_meshes import SAMPLES

import poincare_petsc as pp
from poincare_petsc.cli.drivers import PROBLEMS

SQUARES = [[x, y] for y in (0, 1) for x in (0, 1, 2)]
TRIANGLES = [[0, 1, 4], [0, 4, 3], [1, 2, 5], [1, 5, 4]]
READ_MESH = pp.read_mesh


def awkward(points, **options):
    """Tags that overlap, lie inside, need quotes, or have only a number."""
    cells = {'clay "#2"': [0, 1], "both": [1, 2], 7: [2, 3]}
    facets = {"entrée": [[0, 3]], "ends": [[0, 3], [2, 5]], "fault": [[1, 4]], "a.b": [[2, 5]], 9: [[0, 1]]}
    return pp.make_mesh(np.array(points, float), TRIANGLES, cell_tags=cells, facet_tags=facets, **options)


def untagged(kind, **options):
    return pp.make_mesh(np.array(SAMPLES[kind][0], float), SAMPLES[kind][1], **options)


MESHES = {
    "plane": lambda **options: awkward(SQUARES, **options),
    "surface": lambda **options: awkward([[x, y, x * x / 2] for x, y in SQUARES], **options),
    "polygons": lambda **options: untagged("polygons", **options),
    "solids": lambda **options: untagged("solids", **options),
    "closed": lambda **options: untagged("surface", **options),
    "cube": lambda **options: READ_MESH("cube:2", **options),
}


@pytest.fixture(autouse=True)
def meshes_by_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(pp, "read_mesh", lambda name, **options: MESHES[name](**options), raising=False)


def offers(text):
    """For each comment that is valid TOML without its #: the key, the tag, the value, and the case with it enabled."""
    lines = text.split("\n")
    for i, line in enumerate(lines):
        try:
            ((key, value),) = tomllib.loads(line[1:] if line.startswith("#") else "").items()
        except ValueError:
            continue
        ((tag, value),) = value.items() if isinstance(value, dict) else [(None, value)]
        yield key, tag, value, "\n".join([*lines[:i], line[1:], *lines[i + 1 :]])


def solved(text):
    Path("case.toml").write_text(text, "utf-8")
    return poincare("solve case.toml --quiet")


def started(line):
    poincare(f"init {line} --output start.toml --quiet")
    return Path("start.toml").read_text("utf-8")


def check_effect(name, key, tag, value, before, after):
    mesh = MESHES[name]()
    volumes = pp.whitney(mesh).volumes

    def alone(source):
        return solved(f'problem = "magnetostatics"\nmesh = "{name}"\n{source}')["energy"]

    if key == "region":
        assert after["counts"][-1] == mesh.cells_in(value).sum() < before["counts"][-1]
    elif after["problem"] == "eddy-currents":
        (entry,) = after["sweep"]
        heat = sum(entry["loss"].values())
        assert (heat > 0) == (key != "essential")
        assert key != "coils" or heat == pytest.approx(entry["resistance"][0][0] * value["current"] ** 2 / 2)
    elif key == "count":
        assert len(after["frequencies"]) == value
    elif key == "natural":
        assert after["frequencies"][0] != pytest.approx(before["frequencies"][0], rel=1e-3)
    elif key == "essential":
        assert after["problem"] == "magnetostatics" or after["norms"] != before["norms"]
    elif key == "g":
        assert after["norms"]["u"] != pytest.approx(before["norms"]["u"], rel=1e-3)
    elif key == "degree":
        assert after["degree"] == value != before["degree"]
    elif key == "pressure":
        assert after["boundary_flux"][tag] > 0.01 * max(before["boundary_flux"].values())
    elif key == "flux":
        area = np.hypot(1, 0.5) if name == "surface" else 1
        assert after["boundary_flux"][tag] == pytest.approx(value * area)
    elif key == "source":
        assert sum(after["boundary_flux"].values()) == pytest.approx(value * volumes[mesh.cells_in([tag])].sum())
    elif key == "coils":
        assert after["coils"][tag]["turns"] == value["turns"]
        assert after["energy"] == pytest.approx(after["inductance"][0][0] * value["current"] ** 2 / 2, rel=1e-6)
    elif key == "remanence":
        assert after["energy"] == pytest.approx(alone(f"remanence.'{tag}' = {value}")) and after["energy"] > 0
    elif key == "bh_curve":
        energy = alone(f"bh_curve.all = {value}\ntangential_h.boundary = {[value[1][0], 0, 0][: mesh.dim]}")
        assert after["newton_steps"] == 0 and energy == pytest.approx(np.prod(value[1]) * volumes.sum() / 2, rel=0.1)
    elif key == "forces":
        assert after["forces"] == {value[0]: [0] * mesh.dim}
    elif key == "tangential_h":
        assert after["energy"] == pytest.approx(MU0 * np.dot(value, value) * volumes.sum() / 2, rel=1e-6)
    else:
        pytest.fail(f"Say here what the example of `{key}` does.")


@pytest.mark.parametrize("problem", PROBLEMS)
@pytest.mark.parametrize("name", MESHES)
def test_each_commented_setting_does_what_it_says(problem, name):
    magnetic = problem in ("magnetostatics", "eddy-currents")
    if (magnetic or problem in ("eigenmodes", "upscaling")) and name in ("surface", "closed"):
        with pytest.raises(pp.InputError, match="surface in space"):
            started(f"{name} --problem {problem}")
        return
    text = started(f"{name} --problem {problem}")
    if (problem, name) == ("eigenmodes", "solids"):  # all of its edges lie in the walls
        with pytest.raises(pp.InputError, match="0 modes"):
            solved(text)
        return
    before = solved(text)
    idle = magnetic or (problem, name) == ("darcy", "closed")
    assert before["converged"] and any("0 everywhere" in warning for warning in before["warnings"]) == idle
    for key, tag, value, enabled in offers(text):
        after = solved(enabled)
        assert after["converged"], key
        check_effect(name, key, tag, value, before, after)


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("plane --problem darcy", ["region", "pressure.9", "flux.9", 'source.clay "#2"', "source.7"]),
        (
            "polygons --problem magnetostatics",
            ["essential", "coils.all", "remanence.all", "tangential_h.boundary", "bh_curve.all"],
        ),
        ("cube --problem magnetostatics --essential boundary", ["remanence.all", "bh_curve.all"]),
        ("closed --problem hodge-laplace", ["g"]),
    ],
)
def test_what_is_offered(line, expected):
    assert [key if tag is None else f"{key}.{tag}" for key, tag, *_ in offers(started(line))] == expected


def test_only_a_loop_is_offered_as_a_coil(monkeypatch):
    tags = {"winding": ring(1 / 3, 2 / 3, -1 / 3, 1 / 3), "core": ring(-1, 1 / 3, -1 / 3, 1 / 3)}
    mesh = regions((6, 6, 6), tags)
    monkeypatch.setitem(MESHES, "coil", lambda **options: mesh)
    coils = {tag: rest for key, tag, *rest in offers(started("coil --problem magnetostatics")) if key == "coils"}
    assert "core" not in coils
    value, enabled = coils["winding"]
    check_effect("coil", "coils", "winding", value, None, solved(enabled))


@pytest.mark.parametrize("flag", ["--essential left", "--trees dual", "--decomposition hodge"])
def test_a_flag_that_the_problem_refuses_writes_no_case(flag):
    with pytest.raises(pp.InputError, match=flag.split()[0][2:]):
        started(f"cube --problem darcy {flag}")
    assert not Path("start.toml").exists()
