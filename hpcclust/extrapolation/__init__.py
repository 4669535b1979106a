"""The limit Nc → ∞ of the rows of a run."""
