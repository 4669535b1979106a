"""Lattice, clusters, superclusters and their symmetries."""
