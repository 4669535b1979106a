"""Chern numbers of a cluster's ground state, over the torus of its two twists."""
