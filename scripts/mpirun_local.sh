#!/usr/bin/env bash
# The mpirun on the PATH, as root or not, with more ranks than cores if need be. Outside a Slurm job
# its traffic stays on this machine.
set -euo pipefail
if [[ $(mpirun --version 2>&1) != *"Open MPI"* ]]; then
  [[ -n ${SLURM_JOB_ID:-} ]] || export HYDRA_IFACE=lo UCX_TLS=self,sm FI_PROVIDER=tcp FI_TCP_IFACE=lo
  exec mpirun "$@" </dev/null
fi
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
if [[ -z ${SLURM_JOB_ID:-} ]]; then
  export OMPI_MCA_btl=self,vader OMPI_MCA_oob_tcp_if_include=lo OMPI_MCA_plm_rsh_agent=false
  # In a shared scratch folder, one job's end can break another's start.
  export OMPI_MCA_orte_top_session_dir=${TMPDIR:-/tmp}/ompi.$UID.$$
fi
exec mpirun --oversubscribe --stdin none "$@"
