site_name: dowhy-sbcf
theme: readthedocs
extra_css: [style.css]
hooks: [docs/notebooks.py]
exclude_docs: |
  notebooks.py
  serve.sh
  __pycache__/
nav:
  - Overview: index.md
  - What to call: choosing.md
  - Glossary: glossary.md
  - Tutorials:
      - An observational study: tutorials/observational.md
      - An experiment and a policy: tutorials/experiment.md
      - A plan for a budget: tutorials/email.md
      - An instrument: tutorials/instrument.md
      - Prices: tutorials/prices.md
      - A survival time: tutorials/survival.md
      - A panel: tutorials/panel.md
      - Beside EconML's estimators: tutorials/comparison.md
  - Guides:
      - DoWhy: dowhy.md
      - EconML: econml.md
      - Reading the results: results.md
      - Plans: plans.md
      - Evidence for a decision: evidence.md
      - The report: report.md
      - Data and designs: data.md
      - Amounts, counts and ratings: outcomes.md
      - Doses: doses.md
      - Several outcomes or treatments: several.md
      - Times to an event: survival.md
      - Instruments: instruments.md
      - Mediation and the front door: mediation.md
      - Panels: panels.md
      - Saved models: saving.md
      - Coming from R: from-r.md
  - How well it works:
      - Benchmarks: benchmarks.md
      - Reliability: reliability.md
      - Verdicts, evidence and plans: decisions.md
      - The paper's tables: paper.md
      - Speed and scale: scale.md
  - How it works:
      - The model and its priors: model.md
      - Sources of the methods: sources.md
      - Reference: reference.md
      - Architecture: architecture.md
validation:
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            show_root_heading: true
            show_source: false
            show_bases: false
            heading_level: 3
            filters: ["!^_"]
