"""T > 0: the ensemble, whole spectra, and finite-temperature Lanczos."""
