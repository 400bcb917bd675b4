"""Pictures: the rendered values are the field's, and the files are whole."""

import importlib.util

import numpy as np
import pytest
from matplotlib.axes import Axes
from matplotlib.image import imread
from sample_meshes import KINDS, sample_mesh

import poincare_petsc as pp
from poincare_petsc.output.field_values import Form
from poincare_petsc.output.pictures import EntityPanel, figure, plot_entities, raster
from poincare_petsc.output.pictures.pieces import pieces_of
from poincare_petsc.output.pictures.streamlines import SampleGrid
from poincare_petsc.output.pictures.surfaces import FIELD, outside
from poincare_petsc.parallel.runtime import MPI

pytestmark = pytest.mark.parallel


@pytest.fixture(autouse=True)
def small_pictures(monkeypatch):
    monkeypatch.setattr(raster, "PIXELS", 120)
    monkeypatch.setattr(figure, "PIXELS", 120)
    monkeypatch.setattr(figure, "DOTS_PER_INCH", 40)


def colourful(path):
    """The share of a picture that is not grey."""
    return (np.ptp(imread(path)[:, :, :3], axis=2) > 0.15).mean()


@pytest.mark.parametrize(("kind", "order"), [*((kind, 1) for kind in KINDS), ("square:2", 2), ("cube:1", 2)])
def test_each_pixel_shows_the_value_at_its_place(comm, kind, order):
    mesh, volume = sample_mesh(kind)
    forms, camera = pp.whitney(mesh, order=order), raster.Camera(mesh)
    slope = np.array([1, -2, 3])[: mesh.points.shape[1]]
    pieces = pieces_of(forms, Form(0, forms.interpolate(0, "x - 2*y + 3*z")))
    edges = pieces.corners[:, 1:] - pieces.corners[:, :1]
    sizes = np.sqrt(np.linalg.det(edges @ edges.swapaxes(1, 2))) / (2 if mesh.dim == 2 else 6)
    assert np.isclose(comm.allreduce(sizes.sum()), volume)
    image = outside(comm, camera, pieces)
    if comm.rank == 0:
        origin = camera(np.zeros(len(slope)))
        pixels = np.column_stack([*np.nonzero(image.covered), image.nearness[image.covered]])
        places = (pixels - origin) @ np.linalg.pinv(camera(np.eye(len(slope))) - origin)
        assert image.covered.mean() > 0.3
        assert np.allclose(image.values[image.covered, FIELD][:, 0], places @ slope)
        if kind.startswith("cube"):
            on_wall, on_cut = (np.isclose(np.abs(places - 0.5), gap, atol=1e-3).any(axis=1) for gap in (0.5, 0))
            assert (on_wall | on_cut).all() and 0.2 < on_cut.mean() < 0.3


def test_streamlines_of_a_rotation_are_circles(comm):
    forms = pp.whitney(pp.read_mesh("cube:1"), order=2)
    pieces = pieces_of(forms, Form(1, forms.interpolate(1, ["0.5 - y", "x - 0.5", 0])))
    lattice = SampleGrid(comm, raster.Camera(forms.mesh).box, pieces)
    if comm.rank > 0:
        return
    lines = lattice.streamlines()
    assert len(lines) > 20
    for points, strength in lines:
        x, y, z = (points - 0.5).T
        assert np.ptp(np.hypot(x, y)) < 0.02 and np.ptp(z) < 1e-6
        assert np.allclose(strength, np.hypot(x, y), atol=0.02)
        assert np.all(x[:-1] * y[1:] > y[:-1] * x[1:])


@pytest.mark.parametrize("stretch", [1, 20])
def test_streamlines_in_the_plane_follow_the_field(comm, shared_path, monkeypatch, stretch):
    data, lines, trace = pp.read_mesh("square:2", comm=MPI.COMM_SELF).as_data(), [], Axes.streamplot
    forms = pp.whitney(pp.make_mesh(data.points * [stretch, 1], data.cells))
    monkeypatch.setattr(Axes, "streamplot", lambda *given, **named: lines.append(trace(*given, **named).lines))
    pp.plot(shared_path / "a.png", forms, flux=forms.interpolate(1, [3 * stretch, -1]))
    if comm.rank == 0:
        steps = np.concatenate([np.diff(line, axis=0) for line in lines[0].get_segments()]) / [stretch, 1]
        assert len(steps) > 20 and np.all(steps[:, 0] >= 0) and steps[:, 0].sum() > 3
        assert np.allclose(steps[:, 0], -3 * steps[:, 1], atol=1e-6)


@pytest.mark.parametrize("kind", ["square-with-hole:5", "surface", "solids"])
def test_fields_are_drawn(shared_path, kind):
    forms = pp.whitney(sample_mesh(kind)[0])
    flux = forms.interpolate(1, ["1 + y", "x", 1][: forms.mesh.points.shape[1]])
    pp.plot(shared_path / "a.png", forms, flux=flux, none=forms.vector(-1), **{r"$\bad{$": forms.volumes})
    height, width, _ = imread(shared_path / "a.png").shape
    assert width > 1.3 * height and colourful(shared_path / "a.png") > 0.1


@pytest.mark.parametrize(("suffix", "start"), [(".PDF", b"%PDF"), (".svg", b"<?xml")])
def test_other_formats_and_degenerate_fields(shared_path, suffix, start):
    forms, path = pp.whitney(pp.read_mesh("square:1")), shared_path / f"a{suffix}"
    pp.plot(path, forms, zero=forms.vector(1), undefined=forms.volumes * np.nan)
    assert path.read_bytes().startswith(start)


@pytest.mark.parametrize("kind", ["square:4", "cube:2"])
def test_trees_are_drawn(shared_path, kind):
    forms, path = pp.whitney(pp.read_mesh(kind)), shared_path / "a.png"
    split, k = pp.decompose(forms), forms.dim - 1
    plot_entities(path, forms, nothing=(1, forms.vector(1)))
    assert colourful(path) == 0
    plot_entities(
        path, forms, tree=(1, split.targets[1]), dual=EntityPanel(k, split.gauged[k], True), faces=(2, split.targets[2])
    )
    assert colourful(path) > 0.05


def test_what_cannot_be_drawn_is_refused(shared_path, monkeypatch):
    forms = pp.whitney(pp.read_mesh("square:1"))
    with pytest.raises(pp.InputError, match=r"must end in \.png"):
        pp.plot(shared_path / "a.vtu", forms)
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(pp.InputError, match=r"poincare-petsc\[plot\]"):
        pp.plot(shared_path / "a.png", forms)
    assert not list(shared_path.iterdir())
