site_name: polymodel
site_description: Global polynomial optimisation with proven bounds
docs_dir: docs
exclude_docs: "*.py\n__pycache__/"
hooks: [docs/formulas.py, docs/notebooks.py]
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
markdown_extensions:
  - tables
  - pymdownx.superfences
  - pymdownx.arithmatex: {generic: true}
  - toc: {permalink: true}
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Overview: index.md
  - installing.md
  - recipes.md
  - Lessons:
      - lessons/first-model.md
      - lessons/local-solvers.md
      - lessons/why-chebyshev.md
      - lessons/branch-and-bound.md
      - lessons/when-feasible.md
      - lessons/lasserre-hierarchy.md
      - lessons/product-measures.md
      - lessons/the-paper.md
      - lessons/from-cvxpy.md
      - lessons/from-pyomo.md
      - lessons/infeasible-model.md
      - lessons/prove-an-inequality.md
      - lessons/write-a-backend.md
  - Applications:
      - lessons/response-surface.md
      - lessons/max-cut.md
      - lessons/pooling.md
      - lessons/all-equilibria.md
      - lessons/region-of-attraction.md
      - lessons/robust-design.md
  - Modelling:
      - api.md
      - functions.md
      - conditions.md
      - open-domains.md
      - for-all.md
      - large-models.md
      - files.md
  - Beyond the optimum:
      - certificates.md
      - all-solutions.md
      - conflicts.md
      - prove.md
  - Reference:
      - guarantees.md
      - long-runs.md
      - plots.md
      - command-line.md
      - limits.md
      - benchmarks.md
      - glossary.md
      - changelog.md
  - Backends:
      - backends/index.md
      - backends/anneal.md
      - backends/branch.md
      - backends/constrained.md
      - backends/convex.md
      - backends/quadratic.md
      - backends/quadratic-programs.md
      - backends/bm.md
      - backends/lasserre.md
      - backends/sdp-solver.md
      - backends/ipopt.md
  - For contributors:
      - rigour.md
      - certificate-format.md
      - architecture.md
