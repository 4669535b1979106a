site_name: hpcclust
site_dir: build/site
strict: true
use_directory_urls: false # so that the site opens from disk
theme:
  name: readthedocs
  highlightjs: false
extra_css:
  - site.css
hooks:
  - scripts/site_hooks.py
markdown_extensions:
  - tables
  - fenced_code
nav:
  - index.md
  - tutorial.md
  - How to:
      - install.md
      - jobs.md
      - lattices.md
      - cells.md
      - terms.md
      - observables.md
      - correlations.md
      - dynamics.md
      - extrapolation.md
      - python.md
      - plots.md
      - references.md
      - large-runs.md
      - slurm.md
  - Background:
      - method.md
      - solvers.md
      - error-bars.md
      - accuracy.md
      - accuracy-ring.md
      - performance.md
      - architecture.md
  - Reference:
      - commands.md
      - Job keys: keys.md
      - Python functions: api.md
      - result-file.md
      - upgrading.md
