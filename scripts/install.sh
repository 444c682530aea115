#!/usr/bin/env bash
# Installs what is missing on Debian 12, as root or with sudo.
#   install.sh          to build, run and plot
#   install.sh tests    also for the tests, with a virtual environment in .venv
#   install.sh lint     also for the linters
#   install.sh compilers  also for scripts/test_compilers.sh
#   install.sh slurm    also for tests/slurm/run.sh
set -euo pipefail
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
level=${1:-run}

packages=(
  g++ make cmake ninja-build pkg-config file dpkg-dev
  libopenmpi-dev openmpi-bin libfftw3-dev libfftw3-mpi-dev libpetsc-real-dev libhdf5-openmpi-dev
  libboost-dev libboost-program-options-dev libcfitsio-dev wcslib-dev libhwy-dev libicu-dev libyaml-cpp-dev
  nlohmann-json3-dev libopenblas-serial-dev liblapacke-dev libeigen3-dev libgtest-dev
  python3 python3-dev python3-venv python3-numpy python3-scipy python3-astropy python3-h5py
  python3-matplotlib python3-skimage
)
testing=(python3-pytest python3-pytest-xdist python3-photutils python3-regions python3-mpi4py python3-pandas
  fitsverify ca-certificates iproute2 chromium python3-nbclient python3-ipykernel)
wheels=(nanobind==3.1.0 coolest==0.1.11)
case $level in
  run) ;;
  tests) packages+=("${testing[@]}") ;;
  lint)
    packages+=("${testing[@]}" git clang-format clang-tidy shellcheck)
    wheels+=(ruff==0.17.8 mypy==2.5.0)
    ;;
  compilers) packages+=(g++-11 clang-14) ;;
  slurm) packages+=(slurmctld slurmd slurm-client munge iproute2) ;;
  *)
    echo "usage: $0 [tests | lint | compilers | slurm]" >&2
    exit 2
    ;;
esac

missing=()
for package in "${packages[@]}"; do
  if [[ $(dpkg-query -W -f='${db:Status-Status}' "$package" 2>/dev/null) != installed ]]; then
    missing+=("$package")
  fi
done
if ((${#missing[@]})); then
  as_root=()
  ((EUID == 0)) || as_root=(sudo)
  "${as_root[@]}" apt-get update -qq
  "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
    apt-get install -y -qq --no-install-recommends "${missing[@]}"
fi

if [[ $level == tests || $level == lint ]]; then
  # Debian's own Python, whatever is first on the PATH, so that it sees Debian's packages.
  [[ -x $root/.venv/bin/pip ]] || /usr/bin/python3 -m venv --system-site-packages "$root/.venv"
  "$root/.venv/bin/python" -m pip install --quiet --disable-pip-version-check "${wheels[@]}"
fi
