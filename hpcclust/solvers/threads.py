"""Keeping BLAS within the cores that a rank has."""

import sys
from contextlib import AbstractContextManager
from functools import cache
from typing import Any


def blas_threads(threads: int) -> AbstractContextManager[Any]:
    """Limits each BLAS that is loaded by now: NumPy, SciPy and PETSc may each bring their own."""
    loaded = tuple(name in sys.modules for name in ("scipy.linalg", "petsc4py.PETSc"))
    limit: AbstractContextManager[Any] = _controller(loaded).limit(limits=threads, user_api="blas")
    return limit


@cache
def _controller(loaded: tuple[bool, ...]) -> Any:
    """Finding the libraries takes milliseconds, so it is redone only when more are `loaded`."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
