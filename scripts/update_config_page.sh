#!/usr/bin/env bash
# Rewrites the tables of docs/config.md from the program's own table of keys.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
page=$(sed '/^<!-- generated/q' docs/config.md)
{
  echo "$page"
  build/lenstile --help --markdown
} >docs/config.md
