# shellcheck shell=bash
# What the job scripts share.
set -euo pipefail
# Each core has a rank, so no library should start threads of its own.
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1 BLIS_NUM_THREADS=1
# shellcheck source=site.sh
source "$(dirname "${BASH_SOURCE[0]}")/site.sh"
site_setup

# A warned fit has this many seconds to end its step. It must be less than the warning in the job
# scripts, which Slurm may send a minute early but never late.
LONGEST_WAIT=${LENSTILE_LONGEST_WAIT:-240}
# A job whose step outlasts its whole wall time would otherwise be requeued for ever.
MOST_RESTARTS=${LENSTILE_MOST_RESTARTS:-100}

# The last task of an array has the id of the whole array, so a task is named by its index.
this_job=${SLURM_ARRAY_JOB_ID:+${SLURM_ARRAY_JOB_ID}_${SLURM_ARRAY_TASK_ID}}
this_job=${this_job:-${SLURM_JOB_ID:-}}

job_shows() { [[ $(scontrol show job "$this_job") =~ $1 ]]; }

# A job that was cancelled is no longer running, and must stay cancelled.
requeue() {
  if ((${SLURM_RESTART_COUNT:-0} >= MOST_RESTARTS)); then
    echo "job $this_job has been restarted $MOST_RESTARTS times; submit it again, with more time" >&2
  elif job_shows JobState=RUNNING; then
    echo "$1; requeueing job $this_job"
    scontrol requeue "$this_job"
  fi
}

# Runs a fit that checkpoints on Slurm's warning, and then requeues the job to resume. The warning is
# passed on as a file, since each launcher treats signals in its own way.
fit_and_requeue() {
  local stop_file=$PWD/.lenstile-stop-$this_job warned_at='' status=0
  rm -f "$stop_file"
  trap 'warned_at=${warned_at:-$SECONDS}; : >"$stop_file"' USR1 TERM
  "${LAUNCHER[@]}" "$LENSTILE" "${LENSTILE_COMMAND:-fit}" "$@" --resume --stop-file="$stop_file" &
  local launcher=$!
  while kill -0 "$launcher" 2>/dev/null; do
    if [[ -n $warned_at ]] && ((SECONDS - warned_at >= LONGEST_WAIT)); then
      rm -f "$stop_file"
      requeue "the step outlasts the warning, so the last checkpoint stands"
      return 75
    fi
    sleep 0.2 || true
  done
  wait "$launcher" || status=$?
  rm -f "$stop_file"
  if ((status == 75)); then
    requeue checkpointed
  elif ((status != 0)) && job_shows 'PreemptTime=[0-9]'; then
    requeue preempted
  fi
  return "$status"
}
