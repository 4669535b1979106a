"""Job arrays on Slurm: what to ask for, the scripts, and what has become of them.

Here a *task* is usually Slurm's: one element of an array, which solves one shard.
"""
