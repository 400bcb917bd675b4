"""A slice shows the field's values at their places, on every kind of cell."""

import numpy as np
import pytest
from magnetic_meshes import regions
from product_meshes import grid, rough
from reservoir_grids import grdecl, shattered, upright, zcorn
from round_meshes import ball, meridian
from sample_meshes import sample_mesh

import poincare_petsc as pp
from poincare_petsc.output.pictures.slices import drawing, planes, sampling
from poincare_petsc.output.pictures.slices.picture import plain_view
from poincare_petsc.output.pictures.slices.planes import Plane, Request, Survey, requested
from poincare_petsc.output.pictures.slices.scales import ColourScale, prefixed
from poincare_petsc.output.pictures.slices.view import Layer, Sheet, Track

pytestmark = pytest.mark.parallel
PLANE = Plane()


@pytest.fixture(autouse=True)
def small_pictures(monkeypatch):
    for module in (planes, drawing):
        monkeypatch.setattr(module, "PIXELS", 100)
    monkeypatch.setattr(drawing, "DOTS_PER_INCH", 40)


def samples_of(view, plane=PLANE):
    """The samples, and the coordinates of their pixels."""
    survey = Survey(view)
    window, places = survey.window(plane), {plane.axis: plane.level}
    places |= zip(plane.axes, np.meshgrid(*window.lattice(), indexing="ij"), strict=True)
    return sampling.sampled(view, survey, window, [layer.title for layer in view.layers]), [places[i] for i in range(3)]


def area(samples):
    return (samples.labels >= 0).mean() * np.prod(samples.window.high - samples.window.low)


def length(segments):
    return np.linalg.norm(segments[:, 1] - segments[:, 0], axis=1).sum()


def notched():
    """A prism over a U, which no corner sees the whole of."""
    ring = [[0, 0], [3, 0], [3, 2], [2, 2], [2, 0.5], [1, 0.5], [1, 2], [0, 2]]
    faces = [list(range(8)), list(range(8, 16)), *([i, (i + 1) % 8, (i + 1) % 8 + 8, i + 8] for i in range(8))]
    return pp.make_mesh(np.array([[*point, z] for z in (0, 1) for point in ring], float), {"polyhedron": [faces]})


MESHES = {
    "triangles": (lambda: pp.read_mesh("square:3"), PLANE, 1, 4),
    "polygons": (lambda: sample_mesh("polygons")[0], PLANE, 4.5, 7 + 5**0.5),
    "tetrahedra": (lambda: pp.read_mesh("cube:2"), Plane(0, 0.5), 1, 4),
    "lid": (lambda: pp.read_mesh("cube:2"), Plane(2, 1), 1, 4),
    "floor": (lambda: pp.read_mesh("cube:2"), Plane(1, 0), 1, 4),
    "warped": (lambda: pp.make_mesh(*rough("swept", 3)), Plane(2, 0.34), None, None),
    "solids": (lambda: sample_mesh("solids")[0], Plane(2, 0.5), 1.5, 4 + 2**0.5),
    "notched": (notched, Plane(2, 0.5), 4.5, 13),
    "prongs": (notched, Plane(1, 1), 2, 8),
    "disc": (lambda: ball(2, 1), PLANE, np.pi, 2 * np.pi),
    "ball": (lambda: ball(3, 2), Plane(1, 0.6), 0.64 * np.pi, 1.6 * np.pi),
}


@pytest.mark.parametrize("kind", MESHES)
def test_each_pixel_shows_the_value_at_its_place(comm, kind):
    make, plane, size, rim = MESHES[kind]
    forms = pp.whitney(mesh := make(), order=1 + (kind in ("disc", "ball")))
    fields = {"u": forms.interpolate(0, "x - 2*y + 3*z"), "v": forms.interpolate(1, [1, 2, 3][: mesh.dim])}
    samples, (x, y, z) = samples_of(plain_view(forms, fields), plane)
    inside = samples.labels >= 0
    slack = 1e-2 if kind == "ball" else 1e-3  # straight parts stick out of curved cells, by a tenth of a pixel
    assert np.allclose(samples.fields["u"][inside, 0], (x - 2 * y + 3 * z)[inside], atol=slack)
    assert np.allclose(samples.fields["v"][inside], [1, 2, 3][: mesh.dim], atol=1e-3)
    assert np.isnan(samples.fields["u"][~inside]).all() and inside[20:-20, 20:-20].all() | (size is not None)
    if size:
        assert area(samples) == pytest.approx(size, rel=0.02)
        assert comm.rank > 0 or length(samples.outlines) == pytest.approx(rim, rel=0.01)


def test_a_faulted_grid_is_covered(comm, shared_path):
    if comm.rank == 0:
        (shared_path / "a.grdecl").write_text(grdecl(upright(3, 2), zcorn(shattered(3, 2, 3, seed=1))))
    comm.Barrier()
    forms = pp.whitney(pp.read_mesh(shared_path / "a.grdecl"))
    for plane in (Plane(1, 30), Plane(2, -1012)):
        samples, _ = samples_of(plain_view(forms, {"v": forms.interpolate(2, [1, 2, 3])}), plane)
        assert np.allclose(samples.fields["v"], [1, 2, 3]) and samples.window.is_stretched == (plane.axis == 1)


def test_higher_order_is_resolved_inside_a_cell():
    forms = pp.whitney(pp.read_mesh("cube:1"), order=2)
    samples, (x, y, z) = samples_of(plain_view(forms, {"u": forms.interpolate(0, "x*y + z*z")}), Plane(1, 0.3))
    assert np.allclose(samples.fields["u"][:, :, 0], x * y + z * z, atol=1e-2)


@pytest.mark.parametrize("slopes", [0, 10**6])
def test_smoothing_keeps_the_jumps_at_regions_and_sheets(comm, monkeypatch, slopes):
    monkeypatch.setattr(sampling, "MOST_SLOPES", slopes)
    mesh = pp.make_mesh(*grid("quads", 8), cell_tags={"rock": "x < 0.5"}, facet_tags={"wall": "abs(y - 0.5) < 1e-9"})
    forms = pp.whitney(mesh)
    view = plain_view(forms, {"u": forms.interpolate(2, "where(x < 0.5, 10, 0) + where(y < 0.5, 5, 0) + x")})
    heights = mesh.points[mesh.entities[1].corners, 0].mean(axis=1)
    view.marks = [Sheet("wall", mesh.facets_in("wall"), {"u": heights})]
    samples, (x, y, _) = samples_of(view)
    error = np.abs(samples.fields["u"][:, :, 0] - (10 * (x < 0.5) + 5 * (y < 0.5) + x))
    assert error.max() < 0.09 and error[13:37, 13:37].max() < 1e-3
    if comm.rank == 0:
        ((_, segments, values),) = samples.sheets
        assert np.allclose(segments[:, :, 1], 0.5) and np.allclose(values["u"], segments[:, :, 0].mean(axis=1))
        assert {*map(tuple, np.unique(samples.outlines.sum(axis=1) * 8, axis=0))} >= {(8, 1), (8, 15), (1, 0)}


@pytest.mark.parametrize("axis", range(3))
def test_the_default_plane_holds_the_field_and_frames_the_device(axis):
    forms = pp.whitney(regions((8, 8, 8), {"part": lambda r, x: ((x > 0.25) & (x < 0.75)).all(axis=0)}))
    view = plain_view(forms, {"B": forms.interpolate(2, np.roll([0, 1, 1], axis).tolist())})
    view.device = forms.mesh.cells_in("part")
    survey, other = Survey(view), (axis + 1) % 3
    assert survey.planes(view.layers, Request()) == [Plane(axis, 0.5)]
    assert survey.planes(view.layers, requested(forms.mesh, "xyz"[other])) == [Plane(other, 0.5)]
    assert survey.planes(view.layers, requested(forms.mesh, " Y = -1e-1")) == [Plane(1, -0.1)]
    assert np.allclose([survey.window(PLANE).low, survey.window(PLANE).high], [[0.15], [0.85]])


def test_a_single_layer_is_seen_from_above():
    forms = pp.whitney(regions((6, 6, 1), {}, boxes=True))
    view = plain_view(forms, {"v": forms.interpolate(2, [1, 0, 0])})
    assert Survey(view).planes(view.layers, Request()) == [Plane(2, 0)]


def test_a_plane_of_symmetry_is_found():
    forms = pp.whitney(regions((12, 12, 2), {}, boxes=True))
    view = plain_view(forms, {"B": np.outer(np.where(forms.centres[1] < -0.9, 100, 1), [1, 0, 1])})
    assert Survey(view).planes(view.layers, Request()) == [Plane(1, -1)]


def test_lines_follow_the_field(comm):
    forms = pp.whitney(pp.read_mesh("cube:2"))
    view = plain_view(forms, {"B": forms.interpolate(2, [3, 1, -1])})
    view.marks = [Track("P1", np.array([[0.2, 0.5, 1], [0.3, 0.5, 0]]), {"B": (2.5e-3, "T")})]
    samples, _ = samples_of(view, Plane(1, 0.5))
    axes, arrows = drawing.figure_of(
        view, [(view.layers[0], samples), (Layer("", ["B"], "arrows", "B"), samples)], []
    ).axes[1::2]
    steps = np.concatenate([np.diff(line, axis=0) for line in axes.collections[0].get_segments()])
    assert steps[:, 0].sum() > 3 and np.allclose(steps[:, 0], -3 * steps[:, 1], atol=1e-6)
    assert np.allclose(arrows.collections[0].U, -3 * arrows.collections[0].V) and arrows.collections[0].U.min() > 0
    assert (axes.get_xlabel(), axes.get_ylabel(), axes.get_title()) == ("x, m", "z, m", "B\ny = 0.5 m")
    assert np.allclose(axes.images[-1].get_array(), 11**0.5)
    assert [text.get_text() for text in axes.texts] == ["P1\n2.5 mT"]
    assert any(np.array_equal(line.get_xydata(), [[0.2, 1], [0.3, 0]]) for line in axes.lines)


def test_field_lines_of_a_body_of_revolution_enclose_equal_fluxes():
    forms = pp.whitney(meridian(4))
    view = plain_view(forms, {"A": forms.interpolate(0, "x / 2")})
    layer = Layer("A", ["A"], "flux", "A")
    (lines,) = drawing.figure_of(view, [(layer, samples_of(view)[0])], []).axes[1].collections
    radii = np.sort([path.vertices[:, 0].mean() for path in lines.get_paths()])
    assert np.allclose(np.diff(radii**2), 1 / drawing.CONTOURS, rtol=0.05)


@pytest.mark.parametrize("is_magnitude", [True, False])
def test_a_pressure_of_zero_is_not_absent(is_magnitude):
    forms = pp.whitney(pp.make_mesh(*grid("quads", 2)))
    view = plain_view(forms, {"u": 1.0 * (forms.centres[0] > 0.5)})
    figure = drawing.figure_of(view, [(Layer("u", ["u"], logarithmic=is_magnitude), samples_of(view)[0])], [])
    assert np.ma.getmaskarray(figure.axes[1].images[-1].get_array()).mean() == 0.5 * is_magnitude


def test_scales():
    decades, gentle = np.geomspace(1e-9, 1, 1000), np.linspace(2e5, 3e5, 1000)
    scale = ColourScale(decades, "T", logarithmic=True)
    assert scale.is_logarithmic and (scale.norm.vmin, scale.norm.vmax, scale.extend) == (1e-6, 1, "min")
    assert not ColourScale(decades, "T", logarithmic=False).is_logarithmic
    scale = ColourScale(gentle, "Pa", logarithmic=True)
    assert (scale.is_logarithmic, scale.unit, scale.norm.vmin, scale.norm.vmax) == (False, "kPa", 200, 300)
    scale = ColourScale(np.array([-2e6, 5e6, np.nan]), "A/m²", logarithmic=True)
    assert (scale.unit, scale.norm.vmin, scale.norm.vmax) == ("MA/m²", -5, 5)
    scale = ColourScale(np.append(np.linspace(0.5, 1.5, 5000), 1e4), "m/s", logarithmic=True)
    assert (scale.unit, scale.extend) == ("m/s", "max") and scale.norm.vmax < 1.5
    assert prefixed(3e-3, "m³/s") == (1e-3, "1e-3 m³/s") and prefixed(0, "m") == (1, "m")


def test_degenerate_fields_and_bad_requests(comm, shared_path):
    forms, path = pp.whitney(pp.read_mesh("cube:1")), shared_path / "a.svg"
    fields = {
        "zero": forms.vector(1),
        "undefined": forms.volumes * np.nan,
        r"$\bad{$": np.ones((len(forms.volumes), 9)),
    }
    pp.plot_slice(path, forms, **fields)
    assert "undefined" in path.read_text()
    for text, message in (("w=1", "must be x, y or z"), ("z=1.1", "runs from 0 to 1 m"), ("z=nan", "must be")):
        with pytest.raises(pp.InputError, match=message):
            pp.plot_slice(path, forms, slice=text, **fields)
    with pytest.raises(pp.InputError, match="no cell tag 'coil'"):
        pp.plot_slice(path, forms, around="coil", **fields)
    with pytest.raises(pp.InputError, match="no field"):
        pp.plot_slice(path, forms)
    with pytest.raises(pp.InputError, match="surface in space"):
        pp.plot_slice(path, surface := pp.whitney(sample_mesh("surface")[0]), size=surface.volumes)
