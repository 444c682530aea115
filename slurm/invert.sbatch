#!/usr/bin/env bash
# slurm/submit.sh slurm/invert.sbatch CONFIG.ini [--section.key=value ...]
#SBATCH --job-name=lenstile-invert
#SBATCH --ntasks=16
#SBATCH --mem-per-cpu=2G
#SBATCH --time=00:30:00
# shellcheck source=job.sh
source "${LENSTILE_SLURM:-slurm}/job.sh" || exit

"${LAUNCHER[@]}" "$LENSTILE" invert "$@"
