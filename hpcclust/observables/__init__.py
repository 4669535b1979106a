"""From states to correlation functions and spectra."""
