"""From arguments and case files to reports.

A command is a module here with `run(case, mesh) -> Result`, and one `command(...)` call in `arguments.py`. `case`
has each of its flags by name. `problems` says how to add a problem to `poincare solve`. `job.py` does the rest for
both: it checks the destinations, reads the mesh, and writes the fields, the report and the summary.

`main`, `arguments`, `dashes` and `failure` load neither NumPy nor PETSc, so that `--help` answers at once.
"""
