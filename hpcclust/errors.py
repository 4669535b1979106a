"""Failures that a user can act on. Each message names the cause and, if there is one, the cure."""


class HpcclustError(Exception):
    """A run that failed. The command line prints the message and exits with `exit_status`."""

    exit_status = 1


class InputError(HpcclustError, ValueError):
    """Bad input, or a job too large for the machine."""

    exit_status = 2


class ConvergenceError(HpcclustError):
    """A solve that missed its tolerance. Every rank that shares the solve raises it."""
