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
  - Tutorial:
      - concepts.md
      - tutorial.md
  - How-to:
      - operator.md
      - setup.md
      - own-data.md
      - sensing.md
      - assays.md
      - modes.md
      - scanner.md
      - scripting.md
      - figures.md
  - Explanation:
      - fitting.md
      - models.md
      - dictionary.md
      - evaluation.md
      - real-data.md
  - Reference:
      - commands.md
      - api.md
      - protocols.md
      - rig.md
      - formats.md
      - exchange.md
      - performance.md
      - changelog.md
