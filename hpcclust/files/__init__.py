"""The files that a run writes: results, journals and checkpoints."""
