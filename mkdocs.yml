site_name: Equishift
site_dir: build/site
strict: true
use_directory_urls: false
exclude_docs: "*.py"
hooks: [docs/front_page.py]
theme:
  name: readthedocs
  highlightjs: false
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - pymdownx.superfences
  - pymdownx.highlight:
      noclasses: true
  - toc:
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., clients/python/src]
          options:
            docstring_style: numpy
            docstring_section_style: list
            heading_level: 3
            merge_init_into_class: true
            show_root_toc_entry: false
            show_source: false
            separate_signature: true
            filters: ["!^_"]
nav:
  - Overview: index.md
  - Tutorials: [trap-tutorial.md, community-tutorial.md, switch-tutorial.md]
  - Designing: [methods.md, noise.md, designs.md, estimators.md, workbench.md]
  - Connecting: [api.md, imports.md, waveforms.md, clients.md, labview.md]
  - Running: [operations.md, upgrading.md]
  - Background: [mathematics.md, simulation.md, paper.md, benchmarks.md, architecture.md]
  - Library: [reference.md]
