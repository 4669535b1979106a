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

# exec, so that the signal before the time limit reaches srun, which passes it to the ranks.
exec srun hpcclust run "$@"
