"""hpcclust beside QuSpin. `make benchmark` runs it; docs/performance.md has the results."""
