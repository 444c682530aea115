#!/usr/bin/env bash
# Open MPI's mpirun, as root or not, with more ranks than cores if need be. Outside a Slurm job
# its traffic stays on this machine.
set -euo pipefail
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
if [[ -z ${SLURM_JOB_ID:-} ]]; then
  export OMPI_MCA_btl=self,vader OMPI_MCA_oob_tcp_if_include=lo OMPI_MCA_plm_rsh_agent=false
fi
exec mpirun --oversubscribe --stdin none "$@"
