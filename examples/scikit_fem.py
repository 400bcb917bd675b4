"""Solve a scikit-fem problem through spanning trees, and compare with scikit-fem's direct solve.

The problem is mixed Poisson flow, v = -K ∇p and div v = 1, in a cube. The pressure is 0 on the sides, and the top and
the bottom are closed. Run it as `python scikit_fem.py`, or under mpiexec.
"""

import numpy as np
import scipy.sparse as sp
import skfem
from skfem.helpers import dot, inner

import poincare_petsc as pp

mesh = skfem.MeshTet.init_tensor(*[np.linspace(0, 1, 7) ** 1.5] * 3)
elements = [skfem.ElementTetP1(), skfem.ElementTetN0(), skfem.ElementTetRT0(), skfem.ElementTetP0()]
bases = [skfem.Basis(mesh, element, intorder=2) for element in elements]

mass = [skfem.BilinearForm(lambda u, v, w: inner(u, v)).assemble(basis) for basis in bases]
mass[2] = skfem.BilinearForm(lambda u, v, w: dot(u, v) / (1 + 9 * w.x[0])).assemble(bases[2])  # K = 1 + 9x
weak_div = skfem.BilinearForm(lambda u, q, w: u.div * q).assemble(bases[2], bases[3])
source = skfem.LinearForm(lambda q, w: 1.0 * q).assemble(bases[3])

# The differentials take unknowns to unknowns. An edge points from its lower vertex to its higher one.
vertices = sp.identity(mesh.nvertices, format="csr")
grad = vertices[mesh.edges[1]] - vertices[mesh.edges[0]]
# Normal components on faces, and values in cells, have diagonal mass matrices. Divide the weak forms by those.
on_faces = [skfem.FacetBasis(mesh, element, facets=np.arange(mesh.nfacets), intorder=2) for element in elements[1:3]]
weak_curl = skfem.BilinearForm(lambda u, v, w: dot(u.curl, w.n) * dot(v, w.n)).assemble(*on_faces)
face_mass = skfem.BilinearForm(lambda u, v, w: dot(u, w.n) * dot(v, w.n)).assemble(on_faces[1])
d = [grad, sp.diags(1 / face_mass.diagonal()) @ weak_curl, sp.diags(1 / mass[3].diagonal()) @ weak_div]

# Essential conditions: leave out the unknowns on the closed faces, in every degree.
closed = mesh.facets_satisfying(lambda x: (x[2] == 0) | (x[2] == 1))
free = [basis.complement_dofs(basis.get_dofs(closed)) for basis in bases]
forms = pp.complex_from_matrices(
    [d[k][free[k + 1]][:, free[k]] for k in range(3)],
    [mass[k][free[k]][:, free[k]] for k in range(4)],
    coordinates=mesh.p.T[free[0]],
)
v, p, _ = pp.HodgeLaplace(pp.decompose(forms), 3, tolerance=1e-10).solve(f=forms.scatter(3, source))
flux, pressure = forms.gather(2, v), forms.gather(3, p)

if forms.comm.rank == 0:
    system = sp.bmat([[mass[2], -weak_div.T], [weak_div, None]], "csr")
    load = np.concatenate([bases[2].zeros(), source])
    direct = skfem.solve(*skfem.condense(system, load, D=bases[2].get_dofs(closed).all()))
    for name, ours, theirs in (("flux", flux, direct[free[2]]), ("pressure", pressure, direct[bases[2].N :])):
        print(f"{name}: relative difference {np.linalg.norm(ours - theirs) / np.linalg.norm(theirs):.1e}")
