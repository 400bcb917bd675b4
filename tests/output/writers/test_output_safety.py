"""No write harms an input or an earlier result, and none leaves a part of a file."""

import contextlib
import errno
import itertools
import os
import resource
import signal
import stat

import numpy as np
import pytest

import poincare_petsc as pp
from poincare_petsc.parallel.collective import on_root
from poincare_petsc.parallel.runtime import MPI
from poincare_petsc.parallel.safe_files import check_writable, write_file


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


@contextlib.contextmanager
def files_capped(size):
    """Writes past this size fail, as on a full disk."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (before[0] if size is None else size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parallel
def test_unusable_destinations(comm, shared_path):
    on_root(comm, lambda: (shared_path / "loop").symlink_to("loop"))
    faults = {
        "does not exist": shared_path / "missing" / "a.json",
        "is a folder": shared_path,
        "names a folder": f"{shared_path}/new/",
        "too long": shared_path / ("a" * 300),
        "symbolic links": shared_path / "loop",
        "file name is needed": "",
    }
    for message, path in faults.items():
        with pytest.raises(pp.InputError, match=message):
            check_writable(comm, path)
    check_writable(comm, shared_path / ("a" * 255))
    assert os.listdir(shared_path) == ["loop"]


@pytest.mark.parallel
@pytest.mark.parametrize("alias", ["symbolic", "hard", "dots", "folder"])
def test_an_input_is_never_overwritten(comm, shared_path, alias):
    source, other = shared_path / "mesh.vtu", shared_path / "other.vtu"
    pp.write(source, pp.whitney(pp.read_mesh("square:2")))
    if alias in ("symbolic", "hard"):
        on_root(comm, lambda: (os.symlink if alias == "symbolic" else os.link)(source, other))
    elif alias == "folder":
        on_root(comm, lambda: (shared_path / "here").symlink_to("."))
        other = shared_path / "here" / source.name
    else:
        other = shared_path / ".." / shared_path.name / source.name
    with pytest.raises(pp.InputError, match="overwrite the input"):
        pp.write(other, pp.whitney(pp.read_mesh(source, refine=1)))
    assert pp.read_mesh(source).counts[-1] == 8


@pytest.mark.parallel
def test_the_data_file_of_an_input_is_not_overwritten(shared_path):
    pp.write(shared_path / "mesh.xdmf", pp.whitney(pp.read_mesh("square:2")))
    with pytest.raises(pp.InputError, match=r"overwrite the input .*mesh\.h5"):
        pp.write(shared_path / "mesh.xmf", pp.whitney(pp.read_mesh(shared_path / "mesh.xdmf")))


@pytest.mark.parallel
@pytest.mark.parametrize("name", ["u.vtu", "u.xdmf"])
def test_a_failure_on_one_rank_leaves_the_earlier_result(comm, shared_path, name):
    pp.write(shared_path / name, pp.whitney(pp.read_mesh("square:1")))
    before, forms = contents(shared_path), pp.whitney(pp.read_mesh("square:12"))
    comm.barrier()
    with pytest.raises(pp.InputError, match=r"Cannot write .*u\.(vtu|h5): File too large"):  # noqa: SIM117
        with files_capped(6000 if comm.rank == comm.size - 1 else None):
            pp.write(shared_path / name, forms)
    comm.barrier()
    assert contents(shared_path) == before


@pytest.mark.parametrize("links", [True, False])
def test_xdmf_leads_to_a_whole_result_whichever_rename_fails(tmp_path, monkeypatch, links):
    old, new = (pp.whitney(pp.read_mesh(name, comm=MPI.COMM_SELF)) for name in ("square:1", "square:2"))
    path, replace = tmp_path / "u.xdmf", os.replace

    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    if not links:
        monkeypatch.setattr(os, "link", full)
    for successes, cells in enumerate([2, 8, 8]):
        pp.write(path, old, size=old.volumes)
        with monkeypatch.context() as patch, pytest.raises(pp.InputError, match="No space"):
            calls = itertools.chain([replace] * successes, [full])
            patch.setattr(os, "replace", lambda *names, calls=calls: next(calls)(*names))
            pp.write(path, new, size=new.volumes)
        assert np.allclose(pp.read_mesh(path, comm=MPI.COMM_SELF).cell_data["size"].sum(), 1)
        assert pp.read_mesh(path, comm=MPI.COMM_SELF).counts[-1] == cells


def test_a_kill_leaves_the_earlier_result(tmp_path, run):
    pp.write(tmp_path / "u.vtu", pp.whitney(pp.read_mesh("square:1", comm=MPI.COMM_SELF)))
    before = (tmp_path / "u.vtu").read_bytes()
    script = """if True:
        import fcntl, os, signal, poincare_petsc as pp
        fcntl.lockf = lambda _, action, *span: action == fcntl.LOCK_UN and os.kill(os.getpid(), signal.SIGKILL)
        pp.write("u.vtu", pp.whitney(pp.read_mesh("square:4")))
    """
    assert run(["python", "-c", script]).returncode == -signal.SIGKILL
    assert (tmp_path / "u.vtu").read_bytes() == before


def test_links_permissions_and_pipes_survive(tmp_path):
    real, link, pipe = tmp_path / "real", tmp_path / "link", tmp_path / "pipe"
    real.write_text("old")
    real.chmod(0o600)
    link.symlink_to(real)
    os.mkfifo(pipe)
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)) as reader:
        for path in (link, pipe):
            check_writable(MPI.COMM_SELF, path)
            write_file(MPI.COMM_SELF, path, lambda draft: draft.write_text("new"))
        assert reader.read() == real.read_text() == "new"
    assert link.is_symlink() and pipe.is_fifo() and stat.S_IMODE(real.stat().st_mode) == 0o600
    assert len(os.listdir(tmp_path)) == 3
