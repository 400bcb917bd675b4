"""Estimates of memory, under a real cap."""

import pytest


@pytest.mark.parametrize("arguments", ["'cube:150'", "'cube:10', refine=4"])
def test_what_exceeds_a_memory_cap_is_refused_at_once(run, arguments):
    script = f"""if True:
        import resource, poincare_petsc as pp
        pp.read_mesh("cube:2")
        resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))
        pp.read_mesh({arguments})
    """
    assert "GB of memory per rank" in run(["python", "-c", script]).stderr
