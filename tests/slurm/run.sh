#!/usr/bin/env bash
# Runs the job scripts on a real one-node Slurm, which it starts and stops. It needs root, and lives
# in a network namespace of its own that has only the loopback interface.
set -euo pipefail
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
if [[ -z ${INSIDE_NAMESPACE:-} ]]; then
  "$root/scripts/install.sh" slurm
  INSIDE_NAMESPACE=1 exec unshare --net --uts "$0"
fi
ip link set lo up
# Slurm resolves names only if some address other than 127.0.0.1 is configured.
ip address add 127.0.0.2/8 dev lo
hostname localhost

work=$(mktemp -d)
chmod 755 "$work"
cd "$work"
daemons=()
stop() {
  scancel --user=root || true
  kill "${daemons[@]}" || true
  wait
  echo "logs are in $work"
}
trap stop EXIT

export SLURM_CONF=$work/slurm.conf OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
export LENSTILE=${LENSTILE:-$root/build/lenstile}
mkdir state spool
cat >slurm.conf <<CONF
ClusterName=lenstile
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthInfo=socket=$work/munge.socket,cred_expire=10
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SchedulerParameters=sched_interval=2,batch_sched_delay=0
SlurmdParameters=config_overrides
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2
PartitionName=main Nodes=localhost Default=YES
CONF
echo CgroupPlugin=cgroup/v1 >cgroup.conf
mungekey --create --keyfile="$work/munge.key"
munged --foreground --force --key-file="$work/munge.key" --socket="$work/munge.socket" \
  --pid-file="$work/munged.pid" --seed-file="$work/munged.seed" 2>munged.log &
daemons+=($!)
sleep 1
slurmctld -D 2>slurmctld.log &
daemons+=($!)
slurmd -D 2>slurmd.log &
daemons+=($!)
sleep 2

submit() { "$root/slurm/submit.sh" --parsable --ntasks=2 "$@"; }
await() {
  for _ in $(seq 600); do
    if "$@"; then return; fi
    sleep 0.5
  done
  echo "FAILED: timed out on $*" >&2
  return 1
}
queue_is_empty() { [[ -z $(squeue --noheader) ]]; }

"$LENSTILE" simulate "$root/inputs/small.ini" --output.directory=data --quiet
data=(--image.file=data/image.fits --psf.file=data/psf.fits)
fit=("$root/inputs/small_fit.ini" "${data[@]}")

submit "$root/slurm/invert.sbatch" "$root/inputs/small.ini" "${data[@]}" --source.truth= --output.directory=inverted
submit "$root/slurm/scaling.sbatch" invert "$root/inputs/small.ini" --output=scaling image.file=data/image.fits source.truth=
printf '%s\n' "$root/inputs/small_fit.ini" >list.txt
submit --array=1 "$root/slurm/array.sbatch" list.txt "${data[@]}" --output.directory=unbroken
await queue_is_empty
test -f inverted/source.fits
test -f scaling/scaling.csv

# The signal that Slurm would send before the wall time is sent as soon as there is a checkpoint.
job=$(submit "$root/slurm/fit.sbatch" "${fit[@]}" --output.directory=requeued)
await test -f requeued/checkpoint.h5
scancel --batch --signal=USR1 "$job"
await queue_is_empty
scontrol show job "$job" | grep -o 'Restarts=1'
grep 'resume from' "slurm-$job.out"
cmp unbroken/source.fits requeued/source.fits
echo "all jobs ran, and the requeued fit equals the unbroken one"
