# From the top of a checkout: conda env create -f environment.yml && conda activate evlab
name: evlab
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - pip:
      - --constraint constraints.txt
      - --editable .[dev]
