"""Job arrays on Slurm: what to ask for, the scripts, and what has become of them."""
