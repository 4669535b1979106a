"""Running a study on any number of ranks: the schedule, shards, the cache and checkpoints.

A *rank* is one MPI process, and a *group* is the ranks that share one task. A function is
*collective* if every rank of its communicator must call it.
"""
