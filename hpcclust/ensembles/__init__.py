"""From levels to energy, filling and thermodynamics."""
