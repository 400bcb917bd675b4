"""How the iterations of the default solvers depend on the mesh and the data."""

import numpy as np

CUBE_CORNERS = [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]]
BLOCKS, CYLINDER = "sin(4*pi*x)*sin(4*pi*y)*sin(4*pi*z) > 0", "hypot(x - 0.5, y - 0.5) < 0.25"
RADIUS = "max(abs(x - 0.5), abs(y - 0.5))"
LOAD = ["sin(3*y) + x*z + 1", "x*x*z + y", "cos(x + y)"]


def iterations(sizes, _):
    """Iterations on one rank, for each of the values"""
    import poincare_petsc as pp

    n = sizes.counting
    cube, random = pp.read_mesh(f"cube:{n}"), np.random.default_rng(0)

    def count(solver, *arguments, **data):
        solver.solve(*arguments, **data)
        return solver.report["iterations"]

    def slowest_step(mesh, **settings):
        forms = pp.whitney(mesh, **settings)
        solver = pp.HodgeLaplace(pp.decompose(forms), 1)
        solver.solve(f=forms.load(1, LOAD))
        return max(step["iterations"] for step in solver.report["steps"])

    def flat(ratio):
        corners = (np.indices((n,) * 3).reshape(3, -1).T[:, None] + CUBE_CORNERS) @ [(n + 1) ** 2, n + 1, 1]
        points = np.indices((n + 1,) * 3).reshape(3, -1).T / n / [1, 1, ratio]
        return slowest_step(pp.make_mesh(points, {"hexahedron": corners}))

    def glued(key):
        return slowest_step(pp.read_mesh(f"cube:{n}", **{key: "left:right,front:back"}), essential="boundary")

    def projection(k):
        forms = pp.whitney(cube)
        split = pp.decompose(forms)
        return lambda alpha: count(pp.Projection(split, k, alpha, tolerance=1e-5), forms.load(k, LOAD))

    def darcy(field):
        return lambda value: count(pp.Darcy(cube, permeability=field(value), pressure={"left": 1, "right": 0}))

    def magnet(field):
        def field_step(value):
            solver = pp.Magnetostatics(cube, relative_permeability=field(value))
            solver.solve(current_density=["0.5 - y", "x - 0.5", 0])
            return sum(step["iterations"] for step in solver.report["steps"] if step["step"] == "field")

        return field_step

    def eddy(frequency):
        block = f"({RADIUS} < 0.25) * (abs(z - 0.5) < 0.25)"
        materials = {"conductivity": f"1e6 * {block}", "relative_permeability": f"1 + 999 * {block}"}
        solver = pp.EddyCurrents(cube, natural="boundary", **materials)
        return count(solver, frequency, tangential_h={"boundary": [0, 0, 1]})

    def by_cell(decades):
        return 10 ** (decades * random.random(cube.counts[-1]))

    holed, hodge, contrasts = (
        f"cube-without-torus:{max(n // 2, 5)}",
        "Hodge–Laplace, k = 1, slowest step",
        (1, 1e6, 1e10),
    )
    rows = [
        (hodge, f"Order, on `{holed}`", (1, 2, 3), lambda order: slowest_step(pp.read_mesh(holed), order=order)),
        ("", f"Width over thickness of {n}³ hexahedra", (1, 10, 200), flat),
        ("", "Two pairs of sides", ("periodic", "antiperiodic"), glued),
        ("Projection to 1e-5", "α, for k = 1", (1e-2, 1, 100), projection(1)),
        ("", "α, for k = 2", (1e-2, 1, 100), projection(2)),
        ("Darcy flow", "Contrast of a checkerboard", contrasts, darcy(lambda c: f"where({BLOCKS}, {c}, 1)")),
        ("", "K in a cylinder", (1e-10, 1e10), darcy(lambda c: f"where({CYLINDER}, {c}, 1)")),
        ("", "Decades of a random K by cell", (2, 6), darcy(by_cell)),
        ("", "Vertical over horizontal K", (1e-2, 1e-4), darcy(lambda c: [1, 1, c])),
        ("Magnetostatics", "μᵣ of a rod", (1, 1e3, 1e6), magnet(lambda c: f"where({RADIUS} < 0.2, {c}, 1)")),
        ("", "Decades of a random μᵣ by cell", (2, 6), magnet(by_cell)),
        ("Eddy currents", "Hz, for an iron block", (1e-6, 50, 1e6), eddy),
    ]
    yield ["Problem", "Varied", "Values", "Iterations"]
    for problem, varied, values, run in rows:
        texts = (value if isinstance(value, str) else f"{value:g}" for value in values)
        yield [problem, varied, ", ".join(texts), ", ".join(str(run(value)) for value in values)]
