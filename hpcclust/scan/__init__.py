"""Who solves what; the reduction; checkpoints."""
