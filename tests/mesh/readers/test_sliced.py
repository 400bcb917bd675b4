"""XDMF read in slices gives what the serial reader gives: the same mesh, warnings and refusals."""

import warnings

import h5py
import numpy as np
import pytest
from sample_meshes import by_cell

import poincare_petsc as pp
from poincare_petsc.mesh import readers
from poincare_petsc.mesh.readers import sliced
from poincare_petsc.parallel.collective import on_root
from poincare_petsc.parallel.runtime import MPI

pytestmark = pytest.mark.parallel


def save(comm, path, points, *grids):
    """An XDMF file with one set of points. Each grid is a pair: simplices, and fields on them by name."""

    def write():
        with h5py.File(path.with_suffix(".h5"), "w") as file:

            def item(values):
                stored = file.create_dataset(str(len(file)), data=values, compression="gzip")
                shape = " ".join(map(str, stored.shape))
                return f'<DataItem Format="HDF" Dimensions="{shape}">{path.stem}.h5:{stored.name}</DataItem>'

            shared = f'<Geometry GeometryType="{"XYZ"[: points.shape[1]]}">{item(points)}</Geometry>'
            shared += f'<Attribute Name="x" Center="Node">{item(points[:, :1])}</Attribute>'
            text = ""
            for corners, fields in grids:
                kind = {2: "PolyLine", 3: "Triangle", 4: "Tetrahedron"}[corners.shape[1]]
                text += f'<Grid>{shared}<Topology TopologyType="{kind}">{item(corners)}</Topology>'
                for name, values in fields.items():
                    text += f'<Attribute Name="{name}" Center="Cell">{item(values)}</Attribute>'
                text += "</Grid>"
        path.write_text(f'<Xdmf Version="3.0"><Domain>{text}</Domain></Xdmf>')

    on_root(comm, write)
    return path


def outcome(path, **options):
    """All that a user can see of reading a file."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            mesh = pp.read_mesh(path, **options)
        except pp.InputError as error:
            return {"error": str(error)}
    facets, vertices = mesh.entities[-2], mesh.entities[0]
    seen = {"counts": mesh.counts, "warnings": mesh.comm.bcast([str(warning.message) for warning in caught])}
    arrays = {
        "corners": mesh.points[mesh.cell_entities[0]],
        "ids": np.column_stack([mesh.cell_ids, vertices.keys[mesh.cell_entities[0]]]),
        **{f"cells {name}": values for name, values in mesh.cell_data.items()},
        **{f"points {name}": values[mesh.cell_entities[0]] for name, values in mesh.point_data.items()},
        **{f"cell tag {tag}": mesh.cells_in(str(tag)) for tag in mesh.cell_tags},
    }
    for tag in mesh.facet_tags:
        members = facets.keys[np.isin(mesh.facet_labels, tag.labels)]
        seen[f"facet tag {tag}"] = np.unique(np.concatenate(mesh.comm.allgather(members))).tolist()
    return seen | {name: np.nan_to_num(by_cell(mesh, values), nan=-99).tolist() for name, values in arrays.items()}


def compared(monkeypatch, path, in_slices, **options):
    with monkeypatch.context() as patch:
        patch.setattr(sliced, "plan_of", lambda _: None)
        expected = outcome(path, **options)
    with monkeypatch.context() as patch:
        if in_slices:
            patch.setattr(readers, "read_file", None)
        assert outcome(path, **options) == expected
    return expected


def shuffled(name):
    """A built-in mesh in random order, with inverted cells and an unused point."""
    data, random = pp.read_mesh(name, comm=MPI.COMM_SELF).as_data(), np.random.default_rng(1)
    points = np.vstack([np.full((1, data.dim), np.nan), data.points])
    return points, random.permuted(random.permutation(data.cells), axis=1) + 1, data.facets + 1, data.facet_labels


@pytest.mark.parametrize("name", ["square:1", "square-with-hole:6", "cube-without-torus:5"])
@pytest.mark.parametrize("options", [{}, {"region": 4, "refine": 1}])
def test_tags_in_further_grids(comm, shared_path, monkeypatch, name, options):
    points, cells, facets, labels = shuffled(name)
    numbers = np.arange(len(cells))
    grids = [
        (cells.astype(">u4"), {"k": np.sin(numbers), "v": np.outer(numbers, [1, 2, 3]).astype(">f4")}),
        (facets, {"Facet tags": labels}),
        (cells[::-1, ::-1][:50], {"Cell tags": 4 + numbers[:50] % 3}),
        (cells, {"rank": numbers // 2}),
    ]
    seen = compared(monkeypatch, save(comm, shared_path / "a.xdmf", points.astype(">f4"), *grids), True, **options)
    assert {"cell tag 4", "facet tag 1", "cells v", "points x"} <= set(seen)


@pytest.mark.parametrize(
    "fields",
    [
        {"anything": lambda n: n % 3},
        {"one": lambda n: n % 3, "two": lambda n: n % 2},
        {"material": lambda n: n % 3 * 1.0, "region": lambda n: n % 2},
        {"material": lambda n: np.where(n == n[-1], 0.5, 1), "region": lambda n: n % 2},
        {"gmsh:physical": lambda n: np.where(n % 5, n % 3, np.nan), "empty": lambda n: n * np.nan},
    ],
)
def test_the_same_field_gives_the_tags(comm, shared_path, monkeypatch, fields):
    points, cells, _, _ = shuffled("square:4")
    values = {name: field(np.arange(len(cells))) for name, field in fields.items()}
    raised = np.column_stack([points, np.full(len(points), 7)])
    assert "error" not in compared(monkeypatch, save(comm, shared_path / "a.xdmf", raised, (cells, values)), True)


def test_too_many_materials_draw_a_warning(comm, shared_path, monkeypatch):
    points, cells, _, _ = shuffled("square:71")
    path = save(comm, shared_path / "a.xdmf", points, (cells, {"material": np.arange(len(cells))}))
    (warning,) = compared(monkeypatch, path, True)["warnings"]
    assert "'material' makes no tags: it has more than 10,000" in warning


def test_own_output_is_read_in_slices(shared_path, monkeypatch):
    points, cells, _, _ = shuffled("cube:2")
    forms = pp.whitney(pp.make_mesh(points, cells, cell_tags={"coil": range(9), "core": range(4)}))
    pp.write(shared_path / "a.xdmf", forms, size=forms.volumes)
    assert sum(compared(monkeypatch, shared_path / "a.xdmf", True)["cell tag coil"]) == 9
    forms = pp.whitney(pp.read_mesh("square:3"))
    pp.write(shared_path / "a.xdmf", forms, k=forms.volumes[:, None, None] * np.eye(2))
    assert len(compared(monkeypatch, shared_path / "a.xdmf", True)["facet tag left"]) == 3


@pytest.mark.parametrize("name", ["square:4", "cube:3"])
@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("index", "does not exist"),
        ("nan", "finite"),
        ("flat", "flat"),
        ("repeated", ""),
        ("crowded", "at most two"),
        ("tangled", "tangled"),
        ("cut", "coincide"),
        ("cut and stray", "coincide"),
        ("hanging", "hanging"),
        ("stray", "not a facet"),
    ],
)
def test_faults_get_the_serial_answer(comm, shared_path, monkeypatch, name, fault, words):
    points, cells, facets, labels = shuffled(name)
    inner = np.nanargmin(np.linalg.norm(points - 0.5, axis=1))
    at, new = np.flatnonzero((cells == inner).any(axis=1))[-1], len(points)
    points, split = np.vstack([points, points[cells[at]].mean(axis=0)]), np.where(cells[at] == inner, new, cells[at])
    other = cells[at][cells[at] != inner][0]
    if fault == "index":
        cells[at, 0] = new + 1
    elif fault == "nan":
        points[inner, 0] = np.nan
    elif fault == "flat":
        cells[at, 0] = cells[at, 1]
    elif fault == "repeated":
        cells = np.vstack([cells[at], cells])
    elif fault == "crowded":
        cells = np.vstack([np.where(cells[at] == other, new, cells[at]), cells])
    elif fault == "tangled":
        points[inner] += 0.4
    elif fault.startswith("cut"):
        points[new], cells[at] = points[inner], split
    elif fault == "hanging":
        points[new] = (points[inner] + points[other]) / 2
        cells = np.vstack([np.where(cells[at] == other, new, cells[at]), cells[:at], split, cells[at + 1 :]])
    if fault.endswith("stray"):
        facets[-1, 0] = new
    path = save(comm, shared_path / "a.xdmf", points, (cells, {}), (facets, {"facet_tags": labels}))
    seen = compared(monkeypatch, path, False)
    assert words in seen.get("error", " ".join(seen.get("warnings", [])))


def test_a_surface_is_not_flattened(comm, shared_path, monkeypatch):
    points, cells, _, _ = shuffled("square:3")
    bent = np.column_stack([points, points[:, 0] ** 2])
    seen = compared(monkeypatch, save(comm, shared_path / "a.xdmf", bent, (cells, {})), False)
    assert np.shape(seen["corners"]) == (18, 3, 3)
