#!/usr/bin/env bash
# Runs lenstile, the oracle and the peers on the same inputs and one core, and prints the ratios.
# The peers are installed from PyPI into .venv-peers, or into $PEERS_VENV.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
venv=${PEERS_VENV:-.venv-peers}
scripts/install.sh tests
scripts/build.sh all -DLENSTILE_PYTHON=ON "-DPython_EXECUTABLE=$PWD/.venv/bin/python"
[[ -x $venv/bin/pip ]] || /usr/bin/python3 -m venv "$venv"
# This is the last PyAutoLens for Debian 12's Python.
"$venv/bin/pip" install --quiet --prefer-binary autolens==2026.7.29.1 lenstronomy pylops numba h5py scikit-image
benchmarks/speed.py
"$venv/bin/python" benchmarks/peers.py
