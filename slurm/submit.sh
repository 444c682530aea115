#!/usr/bin/env bash
# sbatch with the site's options: slurm/submit.sh [SBATCH OPTIONS] slurm/JOB.sbatch ARGUMENTS
set -euo pipefail
LENSTILE_SLURM=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
export LENSTILE_SLURM
# shellcheck source=site.sh
source "$LENSTILE_SLURM/site.sh"

# sbatch refuses --mem beside --mem-per-cpu, even if one is the script's and the other the user's.
# So it gets only the last of the script's default, the site's and the user's.
options=()
memory=()
set -- "${SBATCH_OPTIONS[@]}" "$@"
while (($#)) && ! [[ -f $1 && $(head -n 1 -- "$1") == '#!'* ]]; do
  case $1 in
    --mem=* | --mem-per-*=*) memory=("$1") ;;
    --mem | --mem-per-*)
      memory=("$1" "${2:?$1 needs a size}")
      shift
      ;;
    *) options+=("$1") ;;
  esac
  shift
done
from_environment=${SBATCH_MEM_PER_NODE:-}${SBATCH_MEM_PER_CPU:-}${SBATCH_MEM_PER_GPU:-}
if (($# && ${#memory[@]} == 0)) && [[ -z $from_environment ]] &&
  ! grep -qE '^#SBATCH.*--mem([= ]|-per-)' -- "$1"; then
  mapfile -t memory < <(sed -n 's/^# Memory, unless submit.sh is given another: //p' -- "$1")
fi
exec sbatch "${memory[@]}" "${options[@]}" "$@"
