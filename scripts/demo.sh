#!/usr/bin/env bash
# Installs, builds, and finds two lenses on two ranks: the paper's small test, and a small cluster.
set -euo pipefail
if (($#)); then
  echo "usage: $0    (it takes no arguments, and fits two simulated lenses into out/)" >&2
  exit 2
fi
cd "$(dirname "${BASH_SOURCE[0]}")/.."
scripts/install.sh
scripts/build.sh

SECONDS=0
build/lenstile simulate inputs/small.ini
scripts/mpirun_local.sh -n 2 build/lenstile fit inputs/small_fit.ini --overwrite
/usr/bin/python3 scripts/compare.py out/small out/small_fit
/usr/bin/python3 scripts/plot.py out/small_fit

/usr/bin/python3 scripts/make_small_cluster.py
scripts/mpirun_local.sh -n 2 build/lenstile fit inputs/small_cluster.ini --overwrite
/usr/bin/python3 scripts/compare.py out/small_cluster out/small_cluster_fit
/usr/bin/python3 scripts/plot.py out/small_cluster_fit
echo "done in $SECONDS s; open out/small_fit/report.html and out/small_cluster_fit/report.html"
