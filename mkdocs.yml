site_name: steinman
site_description: Fit distributions on spheres and other manifolds, without a normalising constant
theme: readthedocs
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Tutorial: index.md
  - Guides:
      - guides/palaeomagnetism.md
      - guides/joint-sets.md
      - guides/headings.md
      - guides/coupled-angles.md
      - guides/embeddings.md
  - Topics:
      - families.md
      - more-families.md
      - likelihood.md
      - robust.md
      - inference.md
      - hypothesis-tests.md
      - mixtures.md
      - regression.md
      - networks.md
      - large-data.md
      - files.md
      - conventions.md
      - plots.md
      - command-line.md
      - scikit-learn.md
      - pytorch.md
      - models.md
      - manifolds.md
      - operator.md
      - derivation.md
      - write-a-family.md
      - testing.md
  - How it works:
      - how-it-works/search.md
      - how-it-works/integration.md
      - how-it-works/bootstrap.md
  - Benchmarks:
      - performance.md
      - paper.md
  - Reference:
      - api.md
      - file-formats.md
      - saved-fits.md
      - limits.md
      - glossary.md
      - contributing.md
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options:
              warn_missing_types: false
              warn_unknown_params: false
            filters: ["!^_"]
            members_order: source
            show_root_heading: true
            show_source: false
            heading_level: 3
