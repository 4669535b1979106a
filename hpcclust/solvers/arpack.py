"""ARPACK, through SciPy: what stands in for SLEPc where that is missing. It uses one rank."""

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from hpcclust.solvers.krylov import RESTARTS, Filter


def dominant_vector(
    filtered: Filter, start: np.ndarray, tolerance: float, subspace: int
) -> np.ndarray | None:
    """ARPACK as a `krylov.Backend`: the eigenvector of the filter's largest eigenvalue."""
    size = len(start)

    def product(x: np.ndarray) -> np.ndarray:
        y = np.empty(size)
        filtered.apply(x.ravel(), y)
        return y

    matrix = LinearOperator((size, size), product, dtype=float)
    try:
        _, vectors = eigsh(
            matrix,
            1,
            which="LA",
            v0=start,
            ncv=min(size, subspace + 1),
            tol=tolerance,
            maxiter=RESTARTS,
        )
    except ArpackError:
        return None
    return np.ascontiguousarray(vectors[:, 0])
