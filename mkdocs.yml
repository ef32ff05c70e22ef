site_name: mpsctl
theme:
  name: readthedocs
  highlightjs: false
extra_css:
  - site.css
use_directory_urls: false
exclude_docs: |
  *.py
  __pycache__/
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - index.md
  - Start:
      - concepts.md
      - tutorial.md
  - Measuring:
      - operator.md
      - protocols.md
      - setup.md
      - rig.md
  - Analysing:
      - fitting.md
      - characterising.md
      - tracers.md
      - sensing.md
      - spreadsheets.md
      - scanner.md
      - exchange.md
      - scripting.md
  - Background:
      - models.md
      - evidence.md
  - Reference:
      - commands.md
      - api.md
      - formats.md
      - changelog.md
