#!/usr/bin/env bash
# Builds and tests on conda-forge's stack, with MPICH, in build-conda/. It needs no root, but
# micromamba, mamba or conda on the PATH. Arguments go to pytest.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
prefix=${LENSTILE_CONDA_PREFIX:-$PWD/build-conda/env}

if [[ -z ${INSIDE_CONDA:-} ]]; then
  conda=$(command -v micromamba || command -v mamba || command -v conda) || {
    echo "install micromamba, mamba or conda first" >&2
    exit 2
  }
  [[ -d $prefix ]] || "$conda" env create --yes --prefix "$prefix" --file environment.yml
  INSIDE_CONDA=1 exec "$conda" run --prefix "$prefix" scripts/test_conda.sh "$@"
fi

# Conda's compilers put the environment's libraries before the build's.
if compgen -G "$prefix/lib/liblenstile.so*" >/dev/null; then
  echo "the lenstile that is installed in $prefix would be tested in place of this one;" \
    "remove $prefix/lib/liblenstile.so*, and install again after the tests" >&2
  exit 2
fi

cmake -S . -B build-conda -G Ninja --log-level=WARNING -DLENSTILE_TESTS=ON -DLENSTILE_PYTHON=ON \
  "-DCMAKE_PREFIX_PATH=$prefix" "-DPython_EXECUTABLE=$prefix/bin/python"
cmake --build build-conda --parallel "$(nproc)"
ctest --test-dir build-conda --output-on-failure
LENSTILE_BUILD=$PWD/build-conda python -m pytest -q --numprocesses "$(nproc)" --maxprocesses 8 \
  --dist loadfile "$@"
