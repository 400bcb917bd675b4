"""What every layer uses: errors, formulas, MPI and PETSc plumbing. It imports no other layer."""
