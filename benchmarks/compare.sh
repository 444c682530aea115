#!/usr/bin/env bash
# Runs lenstile, a NumPy version and the peers on the same inputs and one core, and prints the ratios.
# PyLops and lenstronomy are installed from PyPI into .venv-peers, or into $PEERS_VENV.
# PyAutoLens needs a newer Python, and has its own script: likelihoods.py.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
venv=${PEERS_VENV:-.venv-peers}
scripts/install.sh tests
scripts/build.sh all -DLENSTILE_PYTHON=ON "-DPython_EXECUTABLE=$PWD/.venv/bin/python"
[[ -x $venv/bin/pip ]] || /usr/bin/python3 -m venv "$venv"
"$venv/bin/pip" install --quiet --prefer-binary lenstronomy pylops numba nautilus-sampler tqdm h5py \
  scikit-image matplotlib astropy
benchmarks/speed.py
for script in peers lenstronomy_lenses nested_sampling; do
  "$venv/bin/python" "benchmarks/$script.py"
done
