"""The standard streams, whatever their encoding and whoever has closed them."""

import io
import os
import sys
from contextlib import suppress


def prepare_streams() -> None:
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if stream is None:
            setattr(sys, name, open(os.devnull, "w"))  # noqa: SIM115
        elif isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def say(message: str) -> None:
    """One line on standard error. A log that can't be written is no reason to stop."""
    with suppress(OSError):
        sys.stderr.write(f"hpcclust: {message}\n")
        sys.stderr.flush()


def drop_output() -> None:
    """Give up standard output, which Python would otherwise fail to flush once more at exit."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
