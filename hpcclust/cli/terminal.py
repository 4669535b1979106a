"""The standard streams, whatever their encoding and whoever has closed them."""

import io
import os
import sys


def prepare_streams() -> None:
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if stream is None:
            setattr(sys, name, open(os.devnull, "w"))  # noqa: SIM115
        elif isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def drop_output() -> None:
    """Give up standard output, which Python would otherwise fail to flush once more at exit."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def reserve_output() -> None:
    """Keep standard output for Python. What C libraries print there goes to standard error.

    Otherwise PETSc's -log_view, or a warning of MPI's, would land in the middle of --json.
    """
    earlier = sys.__stdout__
    if earlier is not None and sys.stdout is earlier and sys.stderr is sys.__stderr__:
        earlier.flush()
        sys.stdout = open(os.dup(1), "w", encoding=earlier.encoding, errors=earlier.errors)  # noqa: SIM115
        # petsc4py would take a difference for a notebook, and print through Python.
        sys.__stdout__ = sys.stdout  # type: ignore[misc]
        os.dup2(2, 1)
