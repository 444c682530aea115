# shellcheck shell=bash
# Everything that differs between clusters. Edit this file and no other.

# Passed to sbatch by slurm/submit.sh, such as --partition=compute --account=lensing.
# shellcheck disable=SC2034
SBATCH_OPTIONS=()

# What a job needs before it runs, such as: module load openmpi petsc fftw hdf5
site_setup() { :; }

# The program: a checkout's own build if there is one, else the installed one.
if [[ -z ${LENSTILE:-} ]]; then
  LENSTILE=$(dirname "${BASH_SOURCE[0]}")/../build/lenstile
  [[ -x $LENSTILE ]] || LENSTILE=lenstile
fi

# How ranks are started, such as mpirun or "srun --mpi=pmix". It must take -n.
read -ra LAUNCHER <<<"${LENSTILE_LAUNCHER:-mpirun}"
