site_name: ionmill
site_dir: site
strict: true
# The site is read from a folder as well as from a server, and loads nothing from the network.
use_directory_urls: false
exclude_docs: tools/
hooks: [docs/tools/site_hooks.py]
extra_css: [style.css]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            docstring_section_style: list
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false

markdown_extensions:
  - tables
  - toc: {permalink: true}
  - pymdownx.superfences
  - pymdownx.highlight
  - pymdownx.arithmatex: {generic: true}

nav:
  - Start: index.md
  - Tutorials:
      - tutorials/dfms.md
      - tutorials/sam.md
      - tutorials/station.md
      - tutorials/sources.md
  - How-to guides:
      - commands.md
      - fetch.md
      - first-dfms-archive.md
      - sam-checks.md
      - first-acsm-files.md
      - dfms-survey.md
      - station.md
      - notebook.md
      - cluster.md
      - architecture.md
  - Methods:
      - dfms.md
      - dfms-fitting.md
      - sam.md
      - sam-evolved-gas.md
      - acsm.md
      - acsm-errors.md
      - acsm-pmf.md
      - limitations.md
      - performance.md
      - glossary.md
  - Reference:
      - dfms-input.md
      - acsm-input.md
      - configuration.md
      - products.md
      - reference/commands.md
      - reference/api.md
      - reference/products.md
      - reference/checks.md
      - changelog.md
