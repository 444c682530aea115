# Everything that lenstile needs, for a user with no root. See docs/cluster.md.
name: lenstile
channels:
  - conda-forge
  - nodefaults
dependencies:
  - c-compiler
  - cxx-compiler
  - cmake
  - ninja
  - pkg-config
  - mpich
  - petsc=*=*real*
  - fftw=*=mpi_mpich*
  - hdf5=*=mpi_mpich*
  - openblas
  - libboost-devel
  - cfitsio
  - wcslib>=7.7
  - libhwy
  - icu
  - yaml-cpp
  - nlohmann_json
  - eigen
  - python
  - numpy
  - scipy
  - astropy-base
  - h5py
  - matplotlib-base
  - scikit-image
  # For the tests and the Python package.
  - gtest
  - pytest
  - pytest-xdist
  - nanobind
  - mpi4py
  - photutils
  - regions
  - pandas
  - nbclient
  - ipykernel
  - pip
  - pip:
      - coolest==0.1.11
