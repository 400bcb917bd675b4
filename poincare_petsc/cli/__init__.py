"""From arguments and case files to reports. Nothing here is numerical.

Start with `job.py`, which does what all commands share: it checks the destinations, reads the mesh, and writes the
fields, the report and the summary. A command is a module in `commands/`, and one `command(...)` call in
`arguments.py`. A problem of `poincare solve` is a module in `drivers/`.

What `main.py` imports loads neither NumPy nor MPI, so that `--help` answers at once.
"""
