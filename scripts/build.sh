#!/usr/bin/env bash
# Builds TARGET (default: the program) in build/. Further arguments go to CMake.
set -euo pipefail
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
generator=()
[[ -f $root/build/CMakeCache.txt ]] || generator=(-G Ninja)
cmake -S "$root" -B "$root/build" "${generator[@]}" --log-level=WARNING "${@:2}"
cmake --build "$root/build" --parallel "$(nproc)" --target "${1:-lenstile_cli}"
