"""Whether a block overflows 32-bit integers, which the plan asks before anything is solved.

Most builds of PETSc count with them, and MPI and BLAS nearly always do. These must fit:

- in PETSc's indices, the length of a whole vector;
- in PETSc's or ARPACK's indices, a rank's share of all the Krylov vectors, which lie in one array,
  and its share of the entries of a stored matrix;
- in the counts of MPI and BLAS, a rank's share of one vector. No message is longer than that.
"""

import numpy as np

from hpcclust.job import Solver
from hpcclust.solvers.cost import Method, backend_for
from hpcclust.solvers.krylov import subspace_for

_INT32 = 2**31 - 1
_WIDER_PETSC = "a PETSc configured --with-64-bit-indices"


def index_obstacle(method: Method, solver: Solver, ranks: int) -> str | None:
    """Why a group of `ranks` can't solve one block, however much memory it has; else None."""
    if method.matrix == "dense":
        return None
    numbers, per_rank = longest_vector(method, ranks)
    # SLEPc keeps one vector more than its subspace, and pads each a little.
    largest = per_rank * (subspace_for(solver) + 2)
    if method.matrix == "assembled":
        largest = max(largest, int(per_rank * method.entries * method.planes))
    if max(numbers, largest) <= _INT32:
        return None
    if backend_for(solver) == "scipy":
        return "is too large for ARPACK's 32-bit indices: install SLEPc, and use several ranks"
    if _has_32_bit_petsc():
        if numbers > _INT32:
            return (
                f"has vectors of about {numbers:,} numbers, and this PETSc's 32-bit indices end at "
                f"{_INT32:,}: use {_WIDER_PETSC}"
            )
        return f"overflows this PETSc's 32-bit indices: use more ranks, or {_WIDER_PETSC}"
    if per_rank > _INT32:
        return "overflows the 32-bit counts of MPI and BLAS: use more ranks"
    return None


def longest_vector(method: Method, ranks: int) -> tuple[int, int]:
    """Upper bounds on the real numbers in a vector of any of the blocks, and in one rank's share.

    `method.dimension` is a mean over the total momenta, and ranks get whole rows of a vector. Each
    of these adds at most as many states as one spin has.
    """
    states = method.dimension // (method.halves if ranks == 1 else 1) + method.rows
    share = states // ranks + method.rows * (ranks > 1)
    return states * method.planes, share * method.planes


def _has_32_bit_petsc() -> bool:
    from hpcclust.solvers.slepc import libraries

    return np.iinfo(libraries()[0].IntType).bits == 32
