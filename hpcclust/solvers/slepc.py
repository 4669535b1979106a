"""PETSc's matrices, and SLEPc's Krylov–Schur method on them.

Every PETSc object is destroyed by hand, in the same order on each rank: destruction is collective,
and the garbage collector's order is not.
"""

import ctypes
import mmap
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from functools import cache, partial
from typing import Any

import numpy as np

from hpcclust.errors import InputError
from hpcclust.hamiltonian.assembly import real_sparse_matrix
from hpcclust.hamiltonian.operators import Operator
from hpcclust.mpi_environment import starting_alone
from hpcclust.parallel import own_communicator
from hpcclust.solvers.krylov import RESTARTS, Filter
from hpcclust.solvers.maps import LinearMap, multiply, stored_matrix

_DOUBLES = ctypes.POINTER(ctypes.c_double)
_Product = Callable[[np.ndarray, np.ndarray], None]
_OUT_OF_MEMORY = 55  # PETSc's error code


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
    """H stored as PETSc's sparse matrix, each rank with its own rows. `stack` destroys it."""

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
        matrix = petsc.Mat().createAIJ((sizes, sizes), csr=csr, comm=petsc_comm(petsc, self.comm))
        self.petsc_matrix = _owned(stack, matrix)
        matrix.assemble()
        self._x, self._y = (_owned(stack, vector) for vector in matrix.createVecs())

    def step(self, x: np.ndarray, y: np.ndarray, a: float, b: float, c: float) -> None:
        self._x.setArray(x)
        self.petsc_matrix.mult(self._x, self._y)
        y[:] = a * self._y.array_r.real + b * x + c * y


def dominant_vector(
    filtered: Filter, start: np.ndarray, tolerance: float, subspace: int
) -> np.ndarray | None:
    """SLEPc as a `krylov.Backend`: the eigenvector of the filter's largest eigenvalue."""
    with _calling_python() as guard, ExitStack() as stack:
        matrix = shell_matrix(stack, filtered.operator, guard(filtered.apply))
        solver = _eigensolver(stack, matrix, filtered.operator, subspace, tolerance, RESTARTS)
        return first_eigenvector(stack, solver, filtered.operator, start)


def lowest_vector(
    operator: LinearMap,
    start: np.ndarray,
    residual: float,
    subspace: int,
    restarts: int,
    at_restart: Callable[[], None],
) -> np.ndarray | None:
    """The lowest eigenvector x of H, by Krylov–Schur on H itself. None if it didn't converge.

    Args:
        start: This rank's share of the first guess. Each restart overwrites it with the best
            vector so far, which is what a checkpoint saves.
        residual: The goal for ‖Hx - Ex‖.
        subspace: How many Krylov vectors to build before each restart.
        restarts: How many restarts to allow.
        at_restart: Called on every rank after each restart.
    """

    def keep_progress(solver: Any, *_: Any) -> None:
        if solver.getType() == "krylovschur":  # which sorts its basis, with the best vector first
            basis = solver.getBV()
            best = basis.getColumn(0)
            start[:] = best.array_r.real
            basis.restoreColumn(0, best)
        at_restart()

    with _calling_python() as guard, ExitStack() as stack:
        matrix = stored_matrix(operator)
        if matrix is None:
            matrix = shell_matrix(stack, operator, guard(partial(multiply, operator)))
        solver = _eigensolver(stack, matrix, operator, subspace, residual, restarts, lowest=True)
        solver.setMonitor(guard(keep_progress))
        return first_eigenvector(stack, solver, operator, start)


def rehearse(operator: LinearMap, subspace: int) -> None:
    """Build and destroy all that a solve of this size needs, without one product with H.

    A bad option, or a lack of indices or memory, then fails before any work is done.
    """
    with ExitStack() as stack:
        matrix = shell_matrix(stack, operator, partial(multiply, operator))
        _eigensolver(stack, matrix, operator, subspace, 1e-10, RESTARTS)


def shell_matrix(stack: ExitStack, operator: LinearMap, apply: _Product) -> Any:
    """A PETSc matrix of the operator's size that stores nothing: `apply(x, y)` sets y = M x."""
    petsc, sizes = libraries()[0], (operator.size, operator.dimension)
    _check_indices(operator.comm, operator.dimension)
    context, comm = _ShellContext(operator, apply), petsc_comm(petsc, operator.comm)
    matrix = _owned(stack, petsc.Mat().createPython((sizes, sizes), context, comm=comm))
    matrix.setUp()
    matrix.setOption(petsc.Mat.Option.HERMITIAN, True)
    return matrix


def first_eigenvector(
    stack: ExitStack, solver: Any, operator: LinearMap, start: np.ndarray
) -> np.ndarray | None:
    """Run a SLEPc solver from `start`, which it may overwrite. None if it didn't converge."""
    numbers = start.astype(libraries()[0].ScalarType, copy=False)
    vector = _owned(stack, _vector_on(numbers, operator))
    solver.setInitialSpace([vector])
    solver.solve()
    if solver.getConvergedReason() <= 0 or not solver.getConverged():
        return None
    solver.getEigenvector(0, vector)
    return _real_vector(operator.comm, numbers)


def petsc_comm(petsc: Any, comm: Any) -> Any:
    """The communicator to give PETSc. A single rank may be running without MPI."""
    return petsc.COMM_SELF if comm.size == 1 else comm


def _eigensolver(
    stack: ExitStack,
    matrix: Any,
    operator: LinearMap,
    subspace: int,
    tolerance: float,
    restarts: int,
    *,
    lowest: bool = False,
) -> Any:
    """Krylov–Schur with PETSC_OPTIONS applied and its vectors allocated.

    It seeks the largest eigenvalue to a relative `tolerance`, or the `lowest` to an absolute one.
    """
    petsc, slepc = libraries()
    solver = _owned(stack, slepc.EPS().create(petsc_comm(petsc, operator.comm)))
    solver.setOperators(matrix)
    solver.setProblemType(slepc.EPS.ProblemType.HEP)
    solver.setType(slepc.EPS.Type.KRYLOVSCHUR)
    which = slepc.EPS.Which
    solver.setWhichEigenpairs(which.SMALLEST_REAL if lowest else which.LARGEST_REAL)
    solver.setConvergenceTest(slepc.EPS.Conv.ABS if lowest else slepc.EPS.Conv.REL)
    solver.setDimensions(1, min(subspace, operator.dimension))
    solver.setTolerances(tolerance, restarts)
    # The default before SLEPc 3.20, "svec", joins all vectors of all ranks under one index.
    basis = solver.getBV()
    basis.setType(slepc.BV.Type.MAT)
    basis.setMatMultMethod(slepc.BV.MatMultType.VECS)  # a shell can't multiply a whole matrix
    _take_options(solver)
    # Each rank checks now, since PETSc would fail only on those with the largest shares.
    vectors = min(solver.getDimensions()[1], operator.dimension) + 1
    joined = operator.dimension if basis.getType() == slepc.BV.Type.SVEC else operator.size
    _check_indices(operator.comm, joined * (1 if basis.getType() == "vecs" else vectors))
    with _blaming_options():
        solver.setUp()
    return solver


def _take_options(solver: Any) -> None:
    """Apply PETSC_OPTIONS, but none that would pass another level off as the lowest."""

    def question() -> tuple[Any, ...]:
        transformed = solver.getST().getType() not in (None, "shift", "precond")
        everywhere = solver.getRG().getType() is None or solver.getRG().isTrivial()
        sought = solver.getWhichEigenpairs(), solver.getExtraction(), solver.getProblemType()
        return *sought, transformed, everywhere

    asked = question()
    with _blaming_options():
        solver.setFromOptions()
    if question() != asked:
        raise InputError(
            "PETSC_OPTIONS changes which eigenvalue SLEPc looks for, so the result would be wrong. "
            "Leave out such options as -eps_largest_magnitude, -eps_target, -eps_harmonic, "
            "-st_type and -rg_type"
        )


@contextmanager
def _blaming_options() -> Iterator[None]:
    try:
        yield
    except (libraries()[0].Error, SystemError) as error:  # slepc4py 3.24 wraps it in the latter
        cause = error.__cause__ or error
        # The calls come first and the reason last, each on a line that starts with the rank.
        reason = re.split(r"\n\[\d+\] ", str(cause).strip())[-1].splitlines()[0]
        if getattr(cause, "ierr", None) == _OUT_OF_MEMORY:
            raise MemoryError(f"SLEPc can't allocate its vectors: {reason}") from None
        raise InputError(f"SLEPc refuses an option in PETSC_OPTIONS: {reason}") from None


@contextmanager
def _calling_python() -> Iterator[Callable[[Callable[..., None]], Callable[..., None]]]:
    """Gives a wrapper for functions that SLEPc calls, and raises their errors as they were.

    PETSc passes on only an error code. A solver that was left half way then fails to be destroyed
    too, in ways that vary by version.
    """
    errors: list[BaseException] = []

    def guarded(function: Callable[..., None], *arguments: Any) -> None:
        try:
            function(*arguments)
        except BaseException as error:
            errors.append(error)
            raise

    try:
        yield lambda function: partial(guarded, function)
    except Exception:
        if errors:
            raise errors[0] from None
        raise


class _ShellContext:
    """What a PETSc matrix of type "python" calls."""

    def __init__(self, operator: LinearMap, apply: _Product) -> None:
        self._operator, self._apply = operator, apply

    def createVecs(self, matrix: Any) -> tuple[Any, Any]:
        """SLEPc asks for vectors that it never writes to. Fresh pages take no memory until then."""
        petsc, operator = libraries()[0], self._operator
        size = max(1, operator.size) * np.dtype(petsc.ScalarType).itemsize
        right, left = (
            np.frombuffer(mmap.mmap(-1, size, mmap.MAP_PRIVATE), petsc.ScalarType) for _ in range(2)
        )
        return _vector_on(right, operator), _vector_on(left, operator)

    def mult(self, _: Any, source: Any, image: Any) -> None:
        x, y = source.array_r, image.array_w
        if not np.iscomplexobj(x):
            self._apply(_unlocked(x), y)
            return
        part = np.empty(len(x))
        self._apply(x.real.copy(), part)
        y[:] = part
        if self._operator.comm.allreduce(int(x.imag.any())):
            self._apply(x.imag.copy(), part)
            y.imag = part

    multTranspose = multHermitian = mult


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


def _real_vector(comm: Any, vector: np.ndarray) -> np.ndarray:
    """Both parts of a real matrix's complex eigenvector are eigenvectors: take the longer."""
    if np.iscomplexobj(vector) and comm.allreduce(float(vector.real @ vector.real)) < 0.5:
        return vector.imag.copy()
    return np.ascontiguousarray(vector.real)


def _owned(stack: ExitStack, petsc_object: Any) -> Any:
    stack.callback(petsc_object.destroy)
    return petsc_object


def _check_indices(comm: Any, largest: int) -> None:
    limit = np.iinfo(libraries()[0].IntType).max
    if comm.allreduce(int(largest > limit)):
        raise InputError(
            f"this block needs indices past {limit:,}, the most that this PETSc holds. Use more "
            "ranks, or a PETSc configured --with-64-bit-indices. In PETSC_OPTIONS, a large "
            "-eps_ncv and -bv_type svec need more indices"
        )
