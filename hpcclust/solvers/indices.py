"""The sizes past which 32-bit integers overflow: PETSc's indices, and MPI's and BLAS's counts."""

import numpy as np

from hpcclust.job import Solver
from hpcclust.solvers.cost import Method, backend_for
from hpcclust.solvers.krylov import SMALLEST_SUBSPACE, SUBSPACE

_INT32 = 2**31 - 1
_WIDER_PETSC = "a PETSc configured --with-64-bit-indices"


def index_obstacle(method: Method, solver: Solver, ranks: int) -> str | None:
    """Why a group of `ranks` can't solve one block, however much memory it has; else None."""
    if method.matrix == "dense":
        return None
    numbers = method.dimension * method.planes // (method.halves if ranks == 1 else 1)
    per_rank = -(-numbers // ranks)
    # SLEPc keeps a rank's share of all its vectors in one array, and so does ARPACK.
    largest = per_rank * ((SMALLEST_SUBSPACE if solver.symmetries else SUBSPACE) + 2)
    if method.matrix == "assembled":
        largest = max(largest, int(per_rank * method.entries * method.planes))
    if max(numbers, largest) <= _INT32:
        return None
    if backend_for(solver) == "scipy":
        return "is too large for ARPACK's 32-bit indices: install SLEPc, and use several ranks"
    if _has_32_bit_petsc():
        if numbers > _INT32:
            return (
                f"has vectors of {numbers:,} numbers, and this PETSc's 32-bit indices end at "
                f"{_INT32:,}: use {_WIDER_PETSC}"
            )
        return f"overflows this PETSc's 32-bit indices: use more ranks, or {_WIDER_PETSC}"
    if per_rank > _INT32:
        return "overflows the 32-bit counts of MPI and BLAS: use more ranks"
    return None


def _has_32_bit_petsc() -> bool:
    from hpcclust.solvers.slepc import libraries

    return np.iinfo(libraries()[0].IntType).bits == 32
