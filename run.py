"""Solve a Hodge–Laplace problem on the cube without a torus: mpiexec -n 16 python run.py [PETSc options]."""

import poincare_petsc as pp

mesh = pp.read_mesh("cube-without-torus")  # or your own file, such as "coil.msh"
forms = pp.whitney(mesh)  # forms.d[k] and forms.mass[k] are PETSc matrices
split = pp.decompose(forms)  # trees, Betti numbers and the Poincaré operator

solver = pp.HodgeLaplace(split, k=2)  # set up once, solve many times
v, u, phi = solver.solve(f=forms.load(2, ["x + sin(pi*y)", "y*z", "z - x^2"]))
pp.write("solution.vtu", forms, v=v, u=u, phi=phi)

norm = forms.norm(2, u)
if mesh.comm.rank == 0:
    print(f"{mesh.counts[-1]:,} cells on {mesh.comm.size} ranks, Betti numbers {split.betti}")
    print(solver)
    print(f"|u| = {norm:.6f}; wrote solution.vtu")
