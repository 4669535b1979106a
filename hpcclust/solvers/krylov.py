"""The lowest level of a large block, by a library's restarted Krylov solver.

Such a solver looks for the state among x, Hx, H²x, … It keeps a fixed number of these vectors, its
*subspace*, and when that is full it *restarts* from the best of them. There are three uses:

- `confirm` finishes a vector that conjugate gradients have already converged.
- `lowest_state` solves in little memory. It works on a polynomial of H, and so does several
  products for each vector that it stores.
- `by_krylov_schur` leaves everything to SLEPc, which works on H itself.

Each measures the *residual* ‖Hx - Ex‖ of its result afresh, and trusts no library's estimate.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from hpcclust.errors import ConvergenceError
from hpcclust.job import Solver
from hpcclust.solvers.lanczos import Lanczos
from hpcclust.solvers.maps import LinearMap, add_multiple, dot, norm

# The subspaces of `confirm`, `lowest_state` and `by_krylov_schur`.
SMALLEST_SUBSPACE, SUBSPACE, WHOLE_SUBSPACE = 2, 8, 16
DEGREE = 5
RESTARTS = 12
MOST_STEPS = 20_000
_ATTEMPTS = 4
_WHOLE_RESTARTS = 10_000


def subspace_for(solver: Solver) -> int:
    """How many Krylov vectors these settings use. The plan has memory for no more."""
    if solver.eigensolver == "krylov-schur":
        return WHOLE_SUBSPACE
    return SMALLEST_SUBSPACE if solver.symmetries else SUBSPACE


class Eigenpair(NamedTuple):
    """An energy E, the residual ‖Hx - Ex‖, and this rank's share of the unit vector x.

    `by_lanczos` says that plain Lanczos did the work, and the library only confirmed it.
    """

    energy: float
    residual: float
    vector: np.ndarray
    by_lanczos: bool = False


class Filter:
    """The Chebyshev polynomial T_degree(aH + b), whose largest eigenvalue is H's lowest level.

    a and b map the energies from `cutoff` to `top` onto 1 … -1, where the polynomial stays within
    ±1. Below `cutoff` it grows fast. The degree is odd, so that a level above `top` is sent down,
    and can't pass for the lowest.
    """

    def __init__(self, operator: LinearMap, cutoff: float, top: float, degree: int) -> None:
        self.operator, self._degree = operator, degree
        self._a, self._b = -2 / (top - cutoff), (top + cutoff) / (top - cutoff)
        self._spare = np.zeros(operator.size if degree > 1 else 0)

    def gain(self, energy: float) -> float:
        """The polynomial's value at an energy below `cutoff`."""
        return math.cosh(self._degree * math.acosh(self._a * energy + self._b))

    def apply(self, x: np.ndarray, y: np.ndarray) -> None:
        """y ← T_degree(aH + b) x, in `degree` products."""
        y[:] = 0
        self.operator.step(x, y, self._a, self._b, 0.0)
        if self._degree > 1:
            self._spare[:] = x
        for _ in range(self._degree // 2):
            self.operator.step(y, self._spare, 2 * self._a, 2 * self._b, -1.0)
            self.operator.step(self._spare, y, 2 * self._a, 2 * self._b, -1.0)


class Backend(Protocol):
    def __call__(
        self, filtered: Filter, start: np.ndarray, tolerance: float, subspace: int
    ) -> np.ndarray | None:
        """The eigenvector of the largest eigenvalue, or None if it didn't converge.

        `tolerance` is the goal for its residual, relative to that eigenvalue. The call may
        overwrite `start`.
        """


def confirm(
    operator: LinearMap,
    backend: Backend,
    start: np.ndarray,
    energy: float,
    width: float,
    residual: float,
) -> Eigenpair | None:
    """Finish a nearly converged start of this energy, in a few products and vectors.

    `width` bounds the distance from H's lowest level to its highest. The result is None if it
    misses `residual`.
    """
    filtered = Filter(operator, energy + width / 2, energy + width, 1)
    vector = backend(filtered, start, max(4 / 3 * residual / width, 2e-16), SMALLEST_SUBSPACE)
    if vector is None:
        return None
    energy, reached = rayleigh(operator, vector)
    return Eigenpair(energy, reached, vector) if reached <= residual else None


def lowest_state(
    operator: LinearMap,
    backend: Backend,
    start: np.ndarray,
    residual: float,
    subspace: int = SUBSPACE,
    *,
    stiff: bool,
) -> Eigenpair:
    """The lowest state, to within `residual` on H itself, or else a ConvergenceError.

    Where the gap is tiny beside the spectrum's width, as at large U, each restart forgets too
    much. So after a failed attempt, or at once if `stiff`, the start is converged by plain
    Lanczos, which never restarts.
    """
    reached, top = math.inf, -math.inf
    for attempt in range(_ATTEMPTS):
        lanczos_first = stiff or attempt > 0
        lanczos = Lanczos(operator, start.copy())
        lanczos.run_to(2 * DEGREE)
        if lanczos_first:
            lanczos.converge(residual / 5, MOST_STEPS)
        # A start that has all but converged shows little of the spectrum's width.
        bottom, top = lanczos.lowest()[0], max(top, lanczos.top())
        if lanczos_first:
            start = lanczos.replay(start)
        del lanczos
        degree = 1 if lanczos_first else DEGREE
        width = max(top - bottom, 100 * residual)
        filtered = Filter(operator, bottom + width / (degree**2 + 1), bottom + 1.05 * width, degree)
        # The filter turns a residual r of H into one of at least r (gain - 1) / width.
        tolerance = residual * (1 - 1 / filtered.gain(bottom)) / width
        vector = backend(filtered, start, max(tolerance, 2e-16), subspace)
        del filtered
        if vector is not None:
            energy, reached = rayleigh(operator, vector)
            if reached <= residual:
                return Eigenpair(energy, reached, vector, lanczos_first)
            start = vector
    raise _unconverged(residual, reached, "a larger `tolerance` may do")


def by_krylov_schur(
    operator: LinearMap, start: np.ndarray, residual: float, at_restart: Callable[[], None]
) -> Eigenpair:
    """The lowest state by SLEPc alone, to within `residual`, or else a ConvergenceError.

    The arguments are those of `slepc.lowest_vector`.
    """
    from hpcclust.solvers.slepc import lowest_vector

    reached = math.inf
    # Over many restarts, rounding makes SLEPc's estimate of the residual too hopeful.
    for _ in range(_ATTEMPTS):
        vector = lowest_vector(
            operator, start, residual / 2, WHOLE_SUBSPACE, _WHOLE_RESTARTS, at_restart
        )
        if vector is None:
            break
        energy, reached = rayleigh(operator, vector)
        if reached <= residual:
            return Eigenpair(energy, reached, vector)
        start[:] = vector
    cure = "try eigensolver=auto, or in PETSC_OPTIONS a larger -eps_ncv or -eps_max_it"
    raise _unconverged(residual, reached, cure)


def _unconverged(residual: float, reached: float, cure: str) -> ConvergenceError:
    outcome = f"stalled at {reached:.1e}" if reached < math.inf else "ran out of iterations"
    return ConvergenceError(
        f"the Krylov solver needed a residual of {residual:.1e}, and {outcome}. "
        f"Its lowest levels may lie very close together; {cure}"
    )


def rayleigh(operator: LinearMap, vector: np.ndarray) -> tuple[float, float]:
    """Normalises x = `vector` in place, and returns its energy E and ‖Hx - Ex‖."""
    vector /= norm(operator.comm, vector)
    image = np.zeros_like(vector)
    operator.step(vector, image, 1.0, 0.0, 0.0)
    energy = dot(operator.comm, vector, image)
    add_multiple(image, -energy, vector)
    return energy, norm(operator.comm, image)
