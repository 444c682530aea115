#!/usr/bin/env bash
# slurm/submit.sh --array=1-N slurm/array.sbatch LIST.txt [--section.key=value ...]
# Task i fits the config on line i of LIST.txt. Each config needs its own output.directory.
#SBATCH --job-name=lenstile-array
#SBATCH --ntasks=4
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append
# Memory, unless submit.sh is given another: --mem-per-cpu=2G
# shellcheck source=job.sh
source "${LENSTILE_SLURM:-slurm}/job.sh" || exit

config=$(sed -n "${SLURM_ARRAY_TASK_ID:?submit this with --array=1-N}p" "$1" | tr -d '\r')
if [[ -z $config ]]; then
  echo "$1 has no config on line $SLURM_ARRAY_TASK_ID" >&2
  exit 2
fi
fit_and_requeue "$config" "${@:2}"
