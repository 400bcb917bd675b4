"""The problems of `poincare solve`. Each is one module here, and one line in `PROBLEMS`.

A module has:

- `KEYS`: its keys beside `case.COMMON`, each a `keys.Key` with a type from `keys`, such as
  `Key(keys.by_tag(keys.field), {})` for a table by tag. An entry may replace a common one, to change its default.
- `REPORTS`: the report entries that it promises. After a missed tolerance they are null, unless the
  `ConvergenceError` has them in its `report`.
- `template(mesh) -> str`: the commented TOML that `poincare init` puts below the common keys. It must run as it is
  on that mesh. `tagged.tag_names` lists the tags, and `toml_text.quoted` spells them. Collective.
- `run(case, mesh) -> Result`: `case["key"]` is the checked value. `case.forms(mesh)` and `case.decompose(forms)`
  apply the common keys. It raises `InputError` or `ConvergenceError`, and prints and writes nothing. Collective.
"""

PROBLEMS = {
    "hodge-laplace": "hodge_laplace",
    "projection": "projection",
    "darcy": "darcy",
    "magnetostatics": "magnetostatics",
    "field-decomposition": "field_decomposition",
}
