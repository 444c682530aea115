#!/usr/bin/env bash
# Runs the job scripts on a real Slurm of two nodes, which it starts and stops. It needs root. Each
# node is a network namespace made here, with no way out, and the first also has the controller.
set -euo pipefail
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
if [[ -z ${INSIDE_NAMESPACE:-} ]]; then
  "$root/scripts/install.sh" slurm
  INSIDE_NAMESPACE=1 exec unshare --net --uts --mount "$0"
fi

work=$(mktemp -d)
chmod 755 "$work"
cd "$work"
daemons=()
stop() {
  scancel --user=root || true
  sleep 1
  kill "${daemons[@]}" || true
  wait
  echo "logs are in $work"
}
trap stop EXIT

printf '127.0.0.1 localhost\n10.254.0.1 first\n10.254.0.2 second\n' >hosts
mount --bind hosts /etc/hosts
unshare --net --uts sleep infinity &
second=$!
daemons+=("$second")
sleep 0.5
on_second=(nsenter --target "$second" --net --uts)
ip link add near type veth peer name far netns "$second"
bring_up="hostname \$0; ip link set lo up; ip address add \$1/24 dev \$2; ip link set \$2 up"
sh -ec "$bring_up" first 10.254.0.1 near
"${on_second[@]}" sh -ec "$bring_up" second 10.254.0.2 far

export SLURM_CONF=$work/slurm.conf OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
export LENSTILE=${LENSTILE:-$root/build/lenstile} OMPI_MCA_hwloc_base_binding_policy=none
mkdir state spool-first spool-second tmp-first tmp-second
cat >slurm.conf <<CONF
ClusterName=lenstile
SlurmctldHost=first
SlurmUser=root
AuthInfo=socket=$work/munge.socket,cred_expire=5
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool-%n
TmpFS=$work/tmp-%n
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/slurmd-%n.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
PreemptType=preempt/partition_prio
PreemptMode=REQUEUE
NodeName=first,second CPUs=1 RealMemory=4096
PartitionName=main Nodes=ALL Default=YES PriorityTier=1 GraceTime=20
PartitionName=urgent Nodes=ALL PriorityTier=2
CONF
echo CgroupPlugin=cgroup/v1 >cgroup.conf
mungekey --create --keyfile="$work/munge.key"
munged --foreground --force --key-file="$work/munge.key" --socket="$work/munge.socket" \
  --pid-file="$work/munged.pid" --seed-file="$work/munged.seed" 2>munged.log &
daemons+=($!)
sleep 1
slurmctld -D 2>slurmctld.log &
daemons+=($!)
slurmd -D 2>slurmd-first.log &
daemons+=($!)
"${on_second[@]}" slurmd -D 2>slurmd-second.log &
daemons+=($!)
sleep 2

submit() { "$root/slurm/submit.sh" --parsable --ntasks=2 "$@"; }
await() {
  for _ in $(seq 1200); do
    if "$@"; then return; fi
    sleep 0.1
  done
  echo "FAILED: timed out on $*" >&2
  return 1
}
queue_is_empty() { [[ -z $(squeue --noheader) ]]; }
restarts_of() { scontrol show job "$1" | grep -oP 'Restarts=\K[0-9]+'; }

"$LENSTILE" simulate "$root/inputs/small.ini" --output.directory=data --quiet
data=(--image.file=data/image.fits --psf.file=data/psf.fits)
fit=("$root/inputs/small_fit.ini" "${data[@]}" --search.checkpoint_interval=0)
"$LENSTILE" fit "${fit[@]}" --output.directory=unbroken --quiet

# Starts a fit, and runs the arguments with its id as soon as it has a checkpoint.
interrupt() {
  local name=$1
  job=$(submit "$root/slurm/fit.sbatch" "${fit[@]}" --output.directory="$name")
  await test -f "$name/checkpoint.h5"
  "${@:2}" "$job"
  await queue_is_empty
}
expect_one_restart() {
  [[ $(restarts_of "$job") == 1 ]]
  grep -q 'resume from' "slurm-$job.out"
  cmp unbroken/source.fits "$1/source.fits"
  echo "$1: requeued once, and equal to the unbroken fit"
}
warn() { scancel --batch --signal=USR1 "$1"; }
preempt() { sbatch --quiet --partition=urgent --ntasks=2 --wrap=true; }

srun_launcher="srun --mpi=pmix"
submit --mem=1G "$root/slurm/invert.sbatch" "$root/inputs/small.ini" "${data[@]}" --source.truth= --output.directory=inverted
LENSTILE_LAUNCHER=$srun_launcher submit "$root/slurm/scaling.sbatch" invert "$root/inputs/small.ini" \
  --output=scaling image.file=data/image.fits source.truth=
await queue_is_empty
test -f inverted/source.fits
test -f scaling/scaling.csv

interrupt under_mpirun warn
expect_one_restart under_mpirun
LENSTILE_LAUNCHER=$srun_launcher interrupt under_srun warn
expect_one_restart under_srun
LENSTILE_LAUNCHER=$srun_launcher interrupt preempted preempt
expect_one_restart preempted

# This launcher hides the stop file from the fit, as a step that outlasts the warning would.
cat >deaf.sh <<'SCRIPT'
#!/usr/bin/env bash
exec mpirun "${@:1:$#-1}"
SCRIPT
chmod +x deaf.sh
LENSTILE_LAUNCHER=$work/deaf.sh LENSTILE_LONGEST_WAIT=0 interrupt long_step warn
grep -q 'outlasts the warning' "slurm-$job.out"
expect_one_restart long_step

interrupt cancelled scancel
[[ $(restarts_of "$job") == 0 && ! -f cancelled/source.fits ]]
echo "cancelled: it stays so"

# The last task of an array has the array's own id. Warning it must leave the other running.
for task in 1 2; do
  sed "s|^directory.*|directory = $work/task_$task|" "$root/inputs/small_fit.ini" >"task_$task.ini"
  echo "task_$task.ini" >>list.txt
done
array=$(submit --ntasks=1 --array=1-2 "$root/slurm/array.sbatch" list.txt "${data[@]}")
await test -f task_2/checkpoint.h5
warn "${array}_2"
await queue_is_empty
[[ $(restarts_of "${array}_1") == 0 && $(restarts_of "${array}_2") == 1 ]]
cmp unbroken/source.fits task_1/source.fits
cmp unbroken/source.fits task_2/source.fits
echo "all jobs ran on two nodes"
