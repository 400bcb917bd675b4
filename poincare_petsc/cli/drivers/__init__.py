"""From a case and its mesh to a `Result`: each module here is a problem. Start with `projection.py`.

A module has:

- `KEYS`: its `Key`s beside those of `schema.COMMON`, of which it may replace some.
- `REPORTS`: the report entries that it promises. After a missed tolerance they are null, unless the
  `ConvergenceError` has them in its `report`.
- `run(case, mesh) -> Result`: `case["key"]` is the checked value. `case.forms(mesh)` and `case.decompose(forms)`
  apply the common keys. It raises `InputError` or `ConvergenceError`, and prints and writes nothing. Collective.
  `probes` and `sections` measure the fields of its result. If none may be a flux, it calls `case.check_sections`.
"""

import pkgutil

PROBLEMS = {module.name.replace("_", "-"): module.name for module in pkgutil.iter_modules(__path__)}
