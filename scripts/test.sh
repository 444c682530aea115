#!/usr/bin/env bash
# Installs, builds and runs every test. Arguments go to pytest.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
scripts/install.sh tests
scripts/build.sh all -DLENSTILE_TESTS=ON -DLENSTILE_PYTHON=ON "-DLENSTILE_WERROR=${CI:-OFF}" \
  "-DPython_EXECUTABLE=$PWD/.venv/bin/python"
ctest --test-dir build --output-on-failure
# A file's tests share their fits, so each file stays in one process.
.venv/bin/python -m pytest -q --numprocesses "$(nproc)" --maxprocesses 8 --dist loadfile "$@"
