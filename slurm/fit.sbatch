#!/usr/bin/env bash
# slurm/submit.sh slurm/fit.sbatch CONFIG.ini [--section.key=value ...]
# Set LENSTILE_COMMAND=sample to sample as well.
#SBATCH --job-name=lenstile-fit
#SBATCH --ntasks=48
#SBATCH --time=04:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append
# Memory, unless submit.sh is given another: --mem-per-cpu=2G
# shellcheck source=job.sh
source "${LENSTILE_SLURM:-slurm}/job.sh" || exit

fit_and_requeue "$@"
