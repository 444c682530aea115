#!/usr/bin/env bash
# slurm/submit.sh slurm/scaling.sbatch invert|fit CONFIG.ini [--weak] [KEY=VALUE ...]
# Sweeps 1, 2, 4, ... ranks up to the allocation. It needs a checkout.
#SBATCH --job-name=lenstile-scaling
#SBATCH --ntasks=64
#SBATCH --exclusive
#SBATCH --time=02:00:00
# Memory, unless submit.sh is given another: --mem=0
# shellcheck source=job.sh
source "${LENSTILE_SLURM:-slurm}/job.sh" || exit

ranks=1
for ((count = 2; count <= SLURM_NTASKS; count *= 2)); do ranks+=,$count; done
LENSTILE=$LENSTILE LENSTILE_LAUNCHER=${LAUNCHER[*]} \
  "${LENSTILE_SLURM:-slurm}/../benchmarks/scaling.py" --ranks "$ranks" "$@"
