"""What is made of finished results: comparisons, extrapolations and figures."""
