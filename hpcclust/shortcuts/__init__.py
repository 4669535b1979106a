"""Models that need no many-body eigensolver: those without interaction, or without hopping."""
