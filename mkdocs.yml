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
  - Fitting:
      - families.md
      - more-families.md
      - likelihood.md
      - robust.md
      - inference.md
      - mixtures.md
      - networks.md
      - hypothesis-tests.md
      - large-data.md
      - files.md
      - conventions.md
      - plots.md
      - command-line.md
      - scikit-learn.md
      - pytorch.md
  - Your own models:
      - operator.md
      - models.md
      - regression.md
      - manifolds.md
      - derivation.md
      - numerical-methods.md
      - write-a-family.md
      - testing.md
  - Results:
      - paper.md
      - performance.md
      - embeddings.md
  - Reference:
      - api.md
      - limits.md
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
