"""Operators as the iterative solvers see them: real and symmetric, on real vectors.

A complex H = A + iB acts on x = u + iv as the real matrix [[A, -B], [B, A]] acts on (u, v). The
halves u and v are called *planes*. That matrix has each level of H twice, for x and for ix. So no
imaginary part ever passes through PETSc, and its real and complex builds give the same answer.
"""

import math
from contextlib import AbstractContextManager, nullcontext
from typing import Any, Protocol

import numpy as np

from hpcclust.hamiltonian.assembly import real_sparse_matrix
from hpcclust.hamiltonian.operators import Operator


class LinearMap(Protocol):
    """A way to multiply vectors by H. Each rank passes its own share of a vector.

    Attributes:
        comm: The ranks that share the vectors. They all make each call together.
        size: The length of this rank's share.
        dimension: The length of a whole vector: the block's states, or twice that if H is complex.
    """

    comm: Any
    size: int
    dimension: int

    def step(self, x: np.ndarray, y: np.ndarray, a: float, b: float, c: float) -> None:
        """y ← a·H x + b·x + c·y."""

    def rough(self) -> AbstractContextManager[None]:
        """A context in which `step` may work in single precision."""
        return nullcontext()


class SparseMap(LinearMap):
    """An assembled matrix in SciPy's format, on one rank."""

    def __init__(self, operator: Operator) -> None:
        self.comm = operator.source.comm
        self._matrix = real_sparse_matrix(operator)
        self.size, self.dimension = self._matrix.shape

    def step(self, x: np.ndarray, y: np.ndarray, a: float, b: float, c: float) -> None:
        y[:] = a * (self._matrix @ x) + b * x + c * y


class Deflated:
    """H + `lift` Σ |x⟩⟨x|, summed over the eigenstates x in `found`.

    Their energies rise by `lift`, and the others stay, so the lowest level is one not yet found.
    """

    def __init__(self, inner: LinearMap, lift: float) -> None:
        self.comm, self.size, self.dimension = inner.comm, inner.size, inner.dimension
        self.found: list[np.ndarray] = []
        self._inner, self._lift = inner, lift
        self.petsc_matrix = stored_matrix(inner)

    def add(self, state: np.ndarray) -> None:
        """Raise the energy of one more unit vector."""
        self.found.append(state)
        self.petsc_matrix = None

    def rough(self) -> AbstractContextManager[None]:
        return self._inner.rough()

    def step(self, x: np.ndarray, y: np.ndarray, a: float, b: float, c: float) -> None:
        self._inner.step(x, y, a, b, c)
        if self.found:
            overlaps = self.comm.allreduce(np.array([state @ x for state in self.found]))
            for state, overlap in zip(self.found, overlaps, strict=True):
                add_multiple(y, a * self._lift * overlap, state)


def stored_matrix(operator: LinearMap) -> Any:
    """The same operator as PETSc's sparse matrix, if it is stored as one; else None."""
    return getattr(operator, "petsc_matrix", None)


def multiply(operator: LinearMap, x: np.ndarray, y: np.ndarray) -> None:
    """y ← H x, whatever y held."""
    y[:] = 0
    operator.step(x, y, 1.0, 0.0, 0.0)


def dot(comm: Any, x: np.ndarray, y: np.ndarray) -> float:
    """The inner product of two whole vectors, from each rank's shares of them."""
    return float(comm.allreduce(float(x @ y)))


def norm(comm: Any, x: np.ndarray) -> float:
    return math.sqrt(dot(comm, x, x))


def add_multiple(y: np.ndarray, a: float, x: np.ndarray) -> None:
    """y += a·x, in one pass."""
    from scipy.linalg.blas import daxpy

    if len(y):
        daxpy(x, y, a=a)


def to_planes(vector: np.ndarray, planes: int) -> np.ndarray:
    """The vector in real numbers: with 2 planes, its real parts and then its imaginary parts."""
    return (
        np.concatenate([vector.real, vector.imag]) if planes == 2 else np.ascontiguousarray(vector)
    )


def from_planes(vector: np.ndarray, planes: int) -> np.ndarray:
    """The inverse of `to_planes`."""
    half = len(vector) // 2
    return vector[:half] + 1j * vector[half:] if planes == 2 else vector
