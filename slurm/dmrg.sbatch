#!/bin/bash
# A job's DMRG references, into JOB.dmrg.h5. The ranks share out the points, so more ranks than
# points gain nothing.
#
#     sbatch dmrg.sbatch JOB.toml [KEY=VALUE ...]
#
# `hpcclust plan JOB.toml --for dmrg --ranks 8` gives the time and the memory to ask for.
#SBATCH --job-name=hpcclust-dmrg
#SBATCH --ntasks=8
#SBATCH --mem-per-cpu=2G
#SBATCH --time=08:00:00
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
srun hpcclust dmrg "$@" &
while wait $!; status=$?; kill -0 $! 2>/dev/null; do :; done
exit "$status"
