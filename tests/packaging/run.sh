#!/usr/bin/env bash
# Builds the .deb and a wheel, installs from git too, and runs a simulation and a fit with each from
# outside the checkout. It compiles twice more and installs a system package, so CI leaves it out.
set -euo pipefail
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
work=$(mktemp -d)
cd "$work"
as_root=()
((EUID == 0)) || as_root=(sudo)

try_out() {
  rm -rf run
  mkdir run
  cp "$root/tests/samples/version_1/sample.ini" run
  "$1/lenstile" simulate run/sample.ini --lens.main.theta_e=1 --quiet
  "$1/lenstile" fit run/sample.ini | grep -E 'theta_e = (0\.99|1\.00)'
  "$1/lenstile-plot" run
}

"$root/scripts/build.sh" all
cpack --config "$root/build/CPackConfig.cmake"
"${as_root[@]}" apt-get install -y -qq ./lenstile_*.deb
try_out /usr/bin
"${as_root[@]}" apt-get remove -y -qq lenstile

/usr/bin/python3 -m venv --system-site-packages venv
venv/bin/pip wheel --quiet --no-deps "$root"
for source in ./lenstile-*.whl "git+file://$root"; do
  venv/bin/pip install --quiet "$source"
  try_out venv/bin
  venv/bin/python -c "import lenstile; print(lenstile.fit('run/sample.ini', overwrite=True).errors)"
  venv/bin/pip uninstall --quiet --yes lenstile
done
echo "the .deb, the wheel and the install from git all work"
