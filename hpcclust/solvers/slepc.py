"""PETSc matrices and SLEPc's Krylov–Schur.

Every PETSc object is destroyed by hand, in the same order on each rank: destruction is collective,
and the garbage collector's order is not.
"""

import ctypes
import mmap
from contextlib import ExitStack, nullcontext
from functools import cache
from typing import Any

import numpy as np

from hpcclust.errors import InputError
from hpcclust.hamiltonian.assembly import real_sparse_matrix
from hpcclust.hamiltonian.operators import Operator
from hpcclust.mpi_environment import starting_alone
from hpcclust.parallel import own_communicator
from hpcclust.solvers.krylov import RESTARTS, Filter
from hpcclust.solvers.maps import LinearMap

_DOUBLES = ctypes.POINTER(ctypes.c_double)


@cache
def libraries() -> tuple[Any, Any]:
    """The modules PETSc and SLEPc, which the first call starts."""
    alone = own_communicator() is None
    try:
        import petsc4py
        import slepc4py

        # Signals are the run's to handle: it saves its work first.
        options = ["hpcclust", "-no_signal_handler"]
        # Starting is collective on PETSc's world, and other ranks may never need PETSc. So that
        # world is this rank alone, and each object is given its group's communicator.
        with starting_alone() if alone else nullcontext():
            petsc4py.init(options, comm=own_communicator())
        slepc4py.init(options)
        from petsc4py import PETSc
        from slepc4py import SLEPc
    except (ImportError, TypeError) as error:  # the latter from a PETSc without MPI
        raise InputError(
            f"SLEPc can't be loaded ({error}). `hpcclust doctor` says more, and backend=scipy "
            "works without it"
        ) from None
    if np.dtype(PETSc.RealType) != np.float64:
        raise InputError("this PETSc is not built in double precision; use backend=scipy")
    return PETSc, SLEPc


class AijMap(LinearMap):
    """An assembled, exactly preallocated PETSc matrix, which `stack` destroys."""

    def __init__(self, operator: Operator, stack: ExitStack) -> None:
        petsc, _ = libraries()
        self.comm = operator.source.comm
        rows = real_sparse_matrix(operator)
        self.size, self.dimension = rows.shape
        _check_indices(self.comm, max(self.dimension, rows.nnz))
        csr = (
            rows.indptr.astype(petsc.IntType, copy=False),
            rows.indices.astype(petsc.IntType, copy=False),
            rows.data.astype(petsc.ScalarType, copy=False),
        )
        sizes = (self.size, self.dimension)
        self._matrix = petsc.Mat().createAIJ(
            (sizes, sizes), csr=csr, comm=petsc_comm(petsc, self.comm)
        )
        stack.callback(self._matrix.destroy)
        self._matrix.assemble()
        self._x, self._y = _vectors(self._matrix, stack)

    def step(self, x: np.ndarray, y: np.ndarray, a: float, b: float, c: float) -> None:
        self._x.setArray(x)
        self._matrix.mult(self._x, self._y)
        y[:] = a * self._y.array_r.real + b * x + c * y


class _ShellContext:
    """What a PETSc matrix of type "python" calls."""

    def __init__(self, filtered: Filter) -> None:
        self._filter = filtered
        self.error: BaseException | None = None

    def createVecs(self, matrix: Any) -> tuple[Any, Any]:
        """SLEPc asks for vectors that it never writes to. Fresh pages take no memory until then."""
        petsc, operator = libraries()[0], self._filter.operator
        size = max(1, operator.size) * np.dtype(petsc.ScalarType).itemsize
        right, left = (
            np.frombuffer(mmap.mmap(-1, size, mmap.MAP_PRIVATE), petsc.ScalarType) for _ in range(2)
        )
        return _vector_on(right, operator), _vector_on(left, operator)

    def mult(self, _: Any, x: Any, y: Any) -> None:
        try:
            self._apply(x.array_r, y.array_w)
        except BaseException as error:
            self.error = error  # PETSc passes on only an error code
            raise

    def _apply(self, x: np.ndarray, y: np.ndarray) -> None:
        if not np.iscomplexobj(x):
            self._filter.apply(_unlocked(x), y)
            return
        part = np.empty(len(x))
        self._filter.apply(x.real.copy(), part)
        y[:] = part
        if self._filter.operator.comm.allreduce(int(x.imag.any())):
            self._filter.apply(x.imag.copy(), part)
            y.imag = part


def _vector_on(numbers: np.ndarray, operator: LinearMap) -> Any:
    """A PETSc vector that shares this array's memory."""
    petsc = libraries()[0]
    # A rank with an empty array would take another path through PETSc, and hang the others.
    room = numbers if len(numbers) else np.zeros(1, petsc.ScalarType)
    sizes, comm = (operator.size, operator.dimension), petsc_comm(petsc, operator.comm)
    return petsc.Vec().createWithArray(room, sizes, comm=comm)


def _unlocked(x: np.ndarray) -> np.ndarray:
    """A writable view of x. PETSc lends it read-only, which the kernel's signature refuses."""
    return np.ctypeslib.as_array(x.ctypes.data_as(_DOUBLES), x.shape)


def dominant_vector(
    filtered: Filter, start: np.ndarray, tolerance: float, subspace: int
) -> np.ndarray | None:
    """The eigenvector of the filter's largest eigenvalue, or None if it didn't converge."""
    context = _ShellContext(filtered)
    try:
        return _solve(context, filtered.operator, start, tolerance, subspace)
    except Exception:
        # A solver that was left half way fails to be destroyed too, in ways that vary by version.
        if context.error:
            raise context.error from None
        raise


def _solve(
    context: _ShellContext, operator: LinearMap, start: np.ndarray, tolerance: float, subspace: int
) -> np.ndarray | None:
    petsc, slepc = libraries()
    comm, sizes = petsc_comm(petsc, operator.comm), (operator.size, operator.dimension)
    _check_indices(operator.comm, max(operator.dimension, operator.size * (subspace + 2)))
    with ExitStack() as stack:
        shell = petsc.Mat().createPython((sizes, sizes), context, comm=comm)
        stack.callback(shell.destroy)
        shell.setUp()
        # On a real build the vector shares the start's memory.
        numbers = start.astype(petsc.ScalarType, copy=False)
        vector = _vector_on(numbers, operator)
        stack.callback(vector.destroy)
        solver = slepc.EPS().create(comm)
        stack.callback(solver.destroy)
        solver.setOperators(shell)
        solver.setProblemType(slepc.EPS.ProblemType.HEP)
        solver.setType(slepc.EPS.Type.KRYLOVSCHUR)
        solver.setWhichEigenpairs(slepc.EPS.Which.LARGEST_REAL)
        solver.setDimensions(1, min(subspace, operator.dimension))
        solver.setTolerances(tolerance, RESTARTS)
        _take_options(solver)
        solver.setInitialSpace([vector])
        solver.solve()
        if solver.getConvergedReason() <= 0 or not solver.getConverged():
            return None
        solver.getEigenvector(0, vector)
        return _real_vector(operator.comm, numbers)


def _take_options(solver: Any) -> None:
    """Apply PETSC_OPTIONS, but none that would pass another level off as the lowest."""

    def question() -> tuple[Any, ...]:
        transformed = solver.getST().getType() not in (None, "shift", "precond")
        everywhere = solver.getRG().getType() is None or solver.getRG().isTrivial()
        return solver.getWhichEigenpairs(), solver.getProblemType(), transformed, everywhere

    asked = question()
    try:
        solver.setFromOptions()
    except (libraries()[0].Error, SystemError) as error:  # slepc4py 3.24 wraps it in the latter
        cause = str(error.__cause__ or error).strip().splitlines()[-1]
        raise InputError(f"SLEPc refuses an option in PETSC_OPTIONS: {cause}") from None
    if question() != asked:
        raise InputError(
            "PETSC_OPTIONS changes which eigenvalue SLEPc looks for, so the result would be wrong. "
            "Leave out such options as -eps_smallest_real, -eps_target, -st_type and -rg_type"
        )


def _real_vector(comm: Any, vector: np.ndarray) -> np.ndarray:
    """Both parts of a real matrix's complex eigenvector are eigenvectors: take the longer."""
    if np.iscomplexobj(vector) and comm.allreduce(float(vector.real @ vector.real)) < 0.5:
        return vector.imag.copy()
    return np.ascontiguousarray(vector.real)


def _vectors(matrix: Any, stack: ExitStack) -> tuple[Any, Any]:
    x, y = matrix.createVecs()
    stack.callback(x.destroy)
    stack.callback(y.destroy)
    return x, y


def petsc_comm(petsc: Any, comm: Any) -> Any:
    return petsc.COMM_SELF if comm.size == 1 else comm


def _check_indices(comm: Any, largest: int) -> None:
    limit = np.iinfo(libraries()[0].IntType).max
    if comm.allreduce(int(largest > limit)):
        raise InputError(
            f"this block needs indices past {limit:,}, the most that this PETSc holds; "
            "use more ranks, or a PETSc configured --with-64-bit-indices"
        )
