"""What each solving command computes: its tasks, and its rows."""
