site_name: fem-gpav
site_description: Cahn-Hilliard and Allen-Cahn equations on any geometry, with DOLFINx
strict: true
use_directory_urls: false  # so that site/index.html opens from a folder
hooks: [docs/site_hooks.py]
exclude_docs: |
  *.py
  __pycache__/

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
  palette:
    - scheme: default
      media: "(prefers-color-scheme: light)"
    - scheme: slate
      media: "(prefers-color-scheme: dark)"
extra_css: [site.css]

validation:
  omitted_files: info
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            allow_inspection: false  # it reads the source, and needs no DOLFINx
            docstring_options: {warnings: false}
            docstring_section_style: list
            filters: ["!^_"]
            inherited_members: true
            members_order: alphabetical
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_toc_entry: false
            show_source: false

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      # The anchors that GitHub makes, so that one link serves the file and the site.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

# A page that is not listed here comes last under Guides.
nav:
  - Home: index.md
  - Tutorials:
      - Installing: install.md
      - From a mesh to ParaView: tutorial.md
      - A real alloy: alloy.md
      - Gallery: gallery.md
  - Guides:
      - physics.md
      - open-systems.md
      - fields.md
      - flow.md
      - solids.md
      - solidification.md
      - Terms of your own: terms.md
      - meshes.md
      - Adaptive mesh: adaptive-mesh.md
      - accuracy.md
      - output.md
      - results.md
      - clusters.md
  - Method:
      - method.md
      - solvers.md
      - validation.md
      - performance.md
      - architecture.md
  - Reference:
      - command-line.md
      - case-file.md
      - python-api.md
      - reference.md
      - CHANGELOG.md
