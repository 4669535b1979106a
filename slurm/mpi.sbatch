#!/bin/bash
# One MPI job. If it reaches its time limit, submit it again: it goes on where it stopped.
#
#     sbatch mpi.sbatch JOB.toml [KEY=VALUE ...]
#
# `hpcclust plan JOB.toml --ranks 32` gives the time and the memory to ask for.
#SBATCH --job-name=hpcclust
#SBATCH --ntasks=32
#SBATCH --mem-per-cpu=2G
#SBATCH --time=12:00:00
#SBATCH --signal=B:USR1@120
set -e

# module load ...
# source /path/to/hpcclust/.venv/bin/activate

# Without this, one lost rank leaves the others waiting until the time limit.
export SLURM_KILL_BAD_EXIT=1
# srun doesn't always inherit --cpus-per-task. Remove this line if you change to mpirun.
export SRUN_CPUS_PER_TASK=${SLURM_CPUS_PER_TASK:-1}

# srun answers SIGTERM by killing the ranks. SIGUSR1 lets them save their work first.
trap 'kill -USR1 $!' USR1 TERM
srun hpcclust run "$@" &
while wait $!; status=$?; kill -0 $! 2>/dev/null; do :; done
exit "$status"
