#!/usr/bin/env bash
# Builds with the oldest compilers that we support, or with those named, and runs the unit tests.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
scripts/install.sh compilers
(($#)) || set -- g++-11 clang++-14

for compiler in "$@"; do
  cmake -S . -B "build-$compiler" -G Ninja --log-level=WARNING "-DCMAKE_CXX_COMPILER=$compiler" \
    -DLENSTILE_TESTS=ON
  cmake --build "build-$compiler" --parallel "$(nproc)"
  ctest --test-dir "build-$compiler" --output-on-failure
done
