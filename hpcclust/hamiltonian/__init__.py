"""Bases, blocks, matrices and kernels."""
