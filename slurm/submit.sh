#!/usr/bin/env bash
# sbatch with the site's options: slurm/submit.sh [SBATCH OPTIONS] slurm/JOB.sbatch ARGUMENTS
set -euo pipefail
LENSTILE_SLURM=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
export LENSTILE_SLURM
# shellcheck source=site.sh
source "$LENSTILE_SLURM/site.sh"
exec sbatch "${SBATCH_OPTIONS[@]}" "$@"
