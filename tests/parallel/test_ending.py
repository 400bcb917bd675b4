"""Scripts end on all ranks, whatever fails or is dropped on some. Each test starts processes, and a hang fails it."""

import re

import pytest

START = """
import gc, sys, time
import poincare_petsc as pp
from poincare_petsc.parallel.runtime import MPI, PETSc
from poincare_petsc.parallel import ending
ending.GRACE, world = 3.0, MPI.COMM_WORLD
"""
PHASES = """
def phases(comm, held):
    "Yields after each phase. Only `held` keeps what they make."
    held.append(pp.read_mesh("square-with-hole:4", comm=comm))
    yield
    held.append(pp.whitney(held[0]))
    held.append(held[1].load(1, ["y", "x*x"]))
    yield
    held.append(pp.decompose(held[1]))
    yield
    held.append(pp.HodgeLaplace(held[3], 1))
    held.append(held[4].solve(f=held[2]))
    yield
    pp.write(f"u{comm.size}-{comm.bcast(world.rank)}.vtu", held[1], f=(1, held[2]))
    yield
"""


@pytest.fixture
def script(run):
    def run_script(code, *options, ranks=2, start=START):
        return run(["python", "-c", start + code, *options], ranks=ranks, timeout=180)

    return run_script


def test_objects_may_be_dropped_or_kept_by_any_rank_after_any_phase(script, tmp_path):
    code = """
from itertools import islice
kept = []
for comm in (world, world.Split(world.rank // 2)):
    for count in range(1, 6):
        for keepers in ([], [0], [1, 2]):
            held = []
            list(islice(phases(comm, held), count))
            try:
                pp.whitney(held[0]).load(1, ["1", "2", "3"])
            except pp.InputError as error:
                if world.rank in keepers:
                    kept += [error, held]  # the traceback holds objects too
            del held
            gc.collect(0 if world.rank else 1)
            pp.read_mesh("square:2", comm=comm)
        if world.rank == count % 3:
            kept.clear()
comm.Free()
pp.read_mesh("square:2", comm=world.Split(0))
mesh = pp.read_mesh("square:2")
if world.rank == 1:
    del mesh, kept
    gc.collect()
print("done")
"""
    done = script(PHASES + code, "-log_view", ":log.txt", ranks=3)
    assert (done.returncode, done.stderr, done.stdout.count("done")) == (0, "", 3)
    assert "MeshRead" in (tmp_path / "log.txt").read_text()


@pytest.mark.parametrize("start", [START, "from petsc4py import PETSc" + START], ids=["ours", "theirs"])
def test_one_rank_may_hold_the_last_mesh_whoever_started_petsc(script, start):
    code = """
mesh = pp.read_mesh("cube:2")
if world.rank == 1:
    del mesh
    gc.collect()
mesh = pp.read_mesh("cube:2")
try:
    pp.whitney(mesh).load(1, ["1", "2"])
except pp.InputError:
    pass
if world.rank == 1:
    del mesh
    gc.collect()
"""
    done = script(code, start=start)
    assert (done.returncode, done.stderr) == (0, "")


def test_one_rank_alone_may_use_the_package(script):
    code = """
from petsc4py import PETSc
if PETSc.COMM_WORLD.rank == 1:
    import poincare_petsc as pp
    print(pp.decompose(pp.whitney(pp.read_mesh("square:2", comm=PETSc.COMM_SELF))).betti)
"""
    done = script(code, start="")
    assert (done.returncode, done.stderr, done.stdout) == (0, "", "[1, 0, 0]\n")


def test_a_rank_that_is_not_needed_may_end_early_and_a_caught_exit_is_none(script):
    code = """
ending.GRACE = 0.1
mesh = pp.read_mesh("square:2", comm=world.Split(world.rank))
try:
    sys.exit(4)
except SystemExit as caught:
    assert caught.code == 4
pp.read_mesh("square:2", comm=(both := world.Dup()))
if world.rank == 1:
    sys.exit(0)
both.Free()
time.sleep(1)
print(pp.decompose(pp.whitney(mesh)).betti)
"""
    done = script(code)
    assert (done.returncode, done.stderr, done.stdout) == (0, "", "[1, 0, 0]\n")


@pytest.mark.parametrize(
    ("phase", "leaving", "status"),
    [(0, "sys.exit()", 1), (1, "raise SystemExit(5)", 1), (2, "sys.exit(6)", 6), (3, "1 / 0", 1), (4, "exit()", 1)],
)
def test_a_rank_that_ends_before_a_phase_takes_the_others_along(script, phase, leaving, status):
    code = f"""
steps = phases(world.Split(world.rank // 2) if {phase} == 1 else world, [])
for done in range(5):
    if done == {phase} and world.rank == 1:
        {leaving}
    next(steps)
"""
    done = script(PHASES + code, ranks=3 if phase == 1 else 2)
    assert done.returncode == status
    assert len(re.findall("rank 1 has ended|ZeroDivisionError", done.stderr)) == 1


def test_a_failing_status_ends_ranks_that_wait_in_calls_of_their_own(script):
    done = script('ending.GRACE = 0.3; sys.exit("no such file") if world.rank == 1 else world.barrier()')
    assert done.returncode == 1 and done.stderr.count("no such file") == done.stderr.count("rank 1 has ended") == 1


def test_a_failing_status_ends_the_run_even_before_the_ranks_have_worked_together(script):
    code = 'ending.GRACE = 1; sys.exit("no such file") if world.rank == 1 else pp.read_mesh("square:2")'
    done = script(code, start="from petsc4py import PETSc" + START)
    assert done.returncode != 0 and done.stderr.count("no such file") == 1


@pytest.mark.parametrize("on_rank_0", ["raise", "pass", "world.barrier()"])
def test_an_error_of_all_ranks_is_printed_once_even_if_one_catches_it(script, on_rank_0):
    code = f"""
forms = pp.whitney(pp.read_mesh("cube:2"))
try:
    forms.load(1, ["1", "2"])
except pp.InputError:
    if world.rank > 0:
        raise
    {on_rank_0}
"""
    done = script(code)
    assert done.returncode == 1 and done.stderr.count('File "<string>"') == 1 and "InputError" in done.stderr
    assert ("has ended" in done.stderr) == ("barrier" in on_rank_0)


def test_one_rank_alone_may_take_the_array_of_a_vector_whose_norms_petsc_has_kept(script):
    code = """
mesh = pp.read_mesh("square:4", facet_tags={"crack": "(1 - on_boundary) * (abs(y - 0.5) < 0.06)"})
fractures = {"crack": {"aperture": 0.01, "permeability": 100}}
darcy = pp.Darcy(mesh, permeability=1, pressure={"left": 1, "right": 0}, fractures=fractures)
v, p = darcy.solve()
flow = darcy.outflow(v, "right")
if world.rank == 0:
    v.array.max()
assert darcy.outflow(v, "right") == flow > 1

forms = pp.whitney(mesh)
split = pp.decompose(forms)
hodge, projection, rho = pp.HodgeLaplace(split, 0), pp.Projection(split, 0, 1.0), pp.hodge_decomposition(forms).rho[0]
for solve in (lambda f: hodge.solve(f=f)[1], projection.solve, lambda f: rho.multTranspose(f, u := f * 0) or u):
    f = forms.vector(0)
    f.zeroEntries()
    if world.rank == 0:
        f.array[0] = 1
    assert solve(f).norm() > 0

f = forms.vector(0)
held = f.array
assert projection.solve(f).norm() == 0
held[:] = forms.load(0, 2).array_r
assert abs(projection.solve(f).min()[1] - 2) < 1e-6
"""
    done = script(code)
    assert (done.returncode, done.stderr) == (0, "")
