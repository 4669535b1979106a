"""Lowest levels of an operator."""
