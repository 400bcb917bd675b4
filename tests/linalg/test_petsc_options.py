"""PETSc's options act as its manual says."""

import pytest

import poincare_petsc as pp
from poincare_petsc.parallel.options import configured
from poincare_petsc.parallel.runtime import PETSc

CASE = 'problem = "hodge-laplace"\nmesh = "cube:4"\ndegree = 1\nf = ["x*y", "y", "z*x"]\n'


@pytest.mark.parametrize(
    ("mesh", "k", "rtol"),
    [
        ("square-with-hole:200", 1, 1e-12),
        pytest.param("square-with-hole:20", 1, 1e-20, marks=pytest.mark.parallel),
        pytest.param("cube-without-torus:8", 2, 1e-16, marks=pytest.mark.parallel),
    ],
)
def test_a_tolerance_below_rounding_ends_in_the_best_answer(options, mesh, k, rtol):
    options(ksp_rtol=rtol)
    forms = pp.whitney(pp.read_mesh(mesh))
    solver = pp.HodgeLaplace(pp.decompose(forms), k)
    solver.solve(f=forms.load(k, ["x*y", "y", "z*x"][: forms.dim]))
    assert solver.report["residual"] < 1e-9


@pytest.mark.parametrize("ranks", [None, 2])
def test_viewers_keep_all_steps_in_files_with_any_name(run, tmp_path, ranks):
    for name, text in {"case.toml": CASE, "my": "mine", "my run.txt": "stale"}.items():
        (tmp_path / name).write_text(text)
    done = run(["poincare", "solve", "case.toml", "-ksp_monitor", ":my run.txt", "-ksp_view", ":view.txt"], ranks=ranks)
    assert done.returncode == 0 and "warning" not in done.stderr, done.stderr
    monitor, view = ((tmp_path / name).read_text() for name in ("my run.txt", "view.txt"))
    assert all(f"step{step}_" in text for step in (1, 5, 6) for text in (monitor, view))
    assert (tmp_path / "my").read_text() == "mine" and "stale" not in monitor


def test_the_smoother_for_all_directions_beats_the_defaults(run, tmp_path):
    (tmp_path / "case.toml").write_text(CASE)
    done = run(
        ["poincare", "solve", "case.toml", "-amg_pc_hypre_boomeramg_relax_type_all", "l1scaled-Jacobi", "-ksp_view"]
    )
    lines = [line for line in done.stdout.splitlines() if "Relax down" in line or "Relax up" in line]
    assert lines and all("l1scaled-Jacobi" in line for line in lines)


def test_defaults_leave_no_trace(options):
    options(outer_ksp_type="two words")
    with configured("inner_", {"ksp_type": "outer_ksp_type"}, {"ksp_type": "cg", "ksp_max_it": 3}):
        assert [PETSc.Options("inner_")[name] for name in ("ksp_type", "ksp_max_it")] == ["two words", "3"]
    assert not any(name.startswith("inner_") for name in PETSc.Options().getAll())
