#!/bin/bash
# One shard for each task of an array, and then their merge:
#
#     array=$(sbatch --parsable array.sbatch scan.toml)
#     sbatch --dependency=afterany:"$array" --wrap='hpcclust merge scan.shard-*-of-16.h5 -o scan.h5'
#
# `hpcclust status scan.toml` shows what is left. To repeat only shards 3 and 7, add --array=3,7.
#SBATCH --job-name=hpcclust
#SBATCH --array=0-15
#SBATCH --ntasks=4
#SBATCH --mem-per-cpu=2G
#SBATCH --time=04:00:00
#SBATCH --signal=B:USR1@120
set -e

# module load ...
# source /path/to/hpcclust/.venv/bin/activate

# Without this, one lost rank leaves the others waiting until the time limit.
export SLURM_KILL_BAD_EXIT=1
# srun doesn't always inherit --cpus-per-task. Remove this line if you change to mpirun.
export SRUN_CPUS_PER_TASK=${SLURM_CPUS_PER_TASK:-1}

# Not the array's size, which changes when only some shards are repeated.
shards=${SHARDS:-16}

# srun answers SIGTERM by killing the ranks. SIGUSR1 lets them save their work first.
trap 'kill -USR1 $!' USR1 TERM
srun hpcclust run "$@" --shard "$SLURM_ARRAY_TASK_ID/$shards" &
while wait $!; status=$?; kill -0 $! 2>/dev/null; do :; done
exit "$status"
