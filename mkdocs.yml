site_name: dowhy-sbcf
theme: readthedocs
nav:
  - Overview: index.md
  - DoWhy: dowhy.md
  - EconML: econml.md
  - Reading the results: results.md
  - Evidence for a decision: evidence.md
  - Data and designs: data.md
  - Amounts, counts and ratings: outcomes.md
  - Doses: doses.md
  - Times to an event: survival.md
  - Instruments: instruments.md
  - Mediation and the front door: mediation.md
  - Saved models: saving.md
  - The model and its priors: model.md
  - Benchmarks: benchmarks.md
  - Reliability: reliability.md
  - The paper's tables: paper.md
  - Speed and scale: scale.md
  - Coming from R: from-r.md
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
