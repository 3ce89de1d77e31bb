site_name: lcgraph
docs_dir: ..
site_dir: ../../.site
exclude_docs: /site/
strict: true
use_directory_urls: false
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
hooks:
  - hooks.py
theme:
  name: material
  font: false
  palette:
    primary: blue grey
    accent: deep orange
  features:
    - navigation.sections
    - content.code.copy
markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [../..]
          options:
            docstring_style: numpy
            docstring_options:
              warn_missing_types: false
            docstring_section_style: list
            extensions: [hooks.py:Numpydoc]
            filters: ["!^_"]
            members_order: source
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
nav:
  - Home: index.md
  - Start:
      - life-table.md
      - matrix.md
      - records.md
      - sketch.md
      - viability.md
  - Manual:
      - declaring.md
      - composing.md
      - demography.md
      - loops.md
      - what-if.md
      - dynamics.md
      - drawing.md
      - plots.md
      - explorer.md
      - files.md
      - gallery/README.md
  - Look up:
      - glossary.md
      - reference.md
      - other-tools.md
      - limits.md
      - benchmarks.md
      - architecture.md
