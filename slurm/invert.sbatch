#!/usr/bin/env bash
# slurm/submit.sh slurm/invert.sbatch CONFIG.ini [--section.key=value ...]
#SBATCH --job-name=lenstile-invert
#SBATCH --ntasks=16
#SBATCH --time=00:30:00
# Memory, unless submit.sh is given another: --mem-per-cpu=2G
# shellcheck source=job.sh
source "${LENSTILE_SLURM:-slurm}/job.sh" || exit

"${LAUNCHER[@]}" "$LENSTILE" invert "$@"
