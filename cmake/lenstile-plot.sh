#!/usr/bin/env bash
# Runs the installed plotting module under the first Python that has its packages.
set -euo pipefail
prefix=$(dirname "$(readlink -f "$0")")/..
export PYTHONPATH=$prefix/share/lenstile/python${PYTHONPATH:+:$PYTHONPATH} PYTHONDONTWRITEBYTECODE=1
for python in python3 /usr/bin/python3; do
  if "$python" -c 'import astropy, h5py, matplotlib, scipy' 2>/dev/null; then
    exec "$python" -m lenstile.plot "$@"
  fi
done
echo "lenstile-plot needs a python3 with astropy, h5py, matplotlib and scipy" >&2
exit 1
