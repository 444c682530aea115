# shellcheck shell=bash
# What the job scripts share.
set -euo pipefail
# shellcheck source=site.sh
source "$(dirname "${BASH_SOURCE[0]}")/site.sh"
site_setup

# Runs a fit that checkpoints on Slurm's warning signal, and then requeues the job to resume.
fit_and_requeue() {
  "${LAUNCHER[@]}" "$LENSTILE" "${LENSTILE_COMMAND:-fit}" "$@" --resume &
  local launcher=$! status=0
  trap 'kill -USR1 "$launcher" 2>/dev/null || true' USR1
  # A trapped signal ends `wait` early, so wait until the launcher itself has gone.
  while kill -0 "$launcher" 2>/dev/null; do wait "$launcher" || true; done
  wait "$launcher" || status=$?
  if ((status == 75)); then
    echo "checkpointed; requeueing job $SLURM_JOB_ID"
    scontrol requeue "$SLURM_JOB_ID"
  fi
  return "$status"
}
