#!/usr/bin/env bash
# Installs, builds, simulates the paper's small test, and finds its lens again on two ranks.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
scripts/install.sh
scripts/build.sh

SECONDS=0
build/lenstile simulate inputs/small.ini
scripts/mpirun_local.sh -n 2 build/lenstile fit inputs/small_fit.ini --overwrite
/usr/bin/python3 scripts/compare.py out/small out/small_fit
/usr/bin/python3 scripts/plot.py out/small_fit
echo "done in $SECONDS s"
