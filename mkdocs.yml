# scripts/docs builds this site.
site_name: poincare-petsc
site_dir: build/site
use_directory_urls: false
strict: true
hooks: [scripts/site_hooks.py]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
not_in_nav: files/

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            allow_inspection: false
            merge_init_into_class: true
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            docstring_options: {warn_missing_types: false, warn_unknown_params: false} # arguments may share an entry
            extensions: ["scripts/site_hooks.py:Doctests"]

markdown_extensions:
  - admonition
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex: {generic: true}
  - toc: {permalink: true, toc_depth: 2}

nav:
  - Start:
      - index.md
      - installation.md
      - tutorial.md
      - tutorial-coil.md
      - gallery.md
      - validation.md
      - alternatives.md
  - Groundwater and reservoirs:
      - darcy.md
      - wells.md
      - fractures.md
      - reservoirs.md
  - Electromagnetics:
      - magnetostatics.md
      - saturation.md
      - eddy-currents.md
      - eigenmodes.md
  - In every problem:
      - meshes.md
      - measurements.md
      - curved.md
      - periodic.md
      - bounds.md
      - output.md
      - cluster.md
  - The de Rham complex:
      - spaces.md
      - polytopes.md
      - harmonic-forms.md
      - field-decomposition.md
      - constants.md
      - preconditioners.md
      - other-libraries.md
  - Reference:
      - command-line.md
      - case-files.md
      - formats.md
      - options.md
      - api.md
      - reference.md
  - Background:
      - glossary.md
      - method.md
      - benchmark.md
      - paper.md
      - architecture.md
