"""The lowest level of a large block, by a restarted Krylov solver.

It normally only has to `confirm` a start that has converged. Failing that, `lowest_state` runs it
on a Chebyshev filter of H, which does several products for each vector that it must store. Where
the gap is tiny beside the spectrum's width, as at large U, every restart forgets too much. Plain
Lanczos, which never restarts, then supplies the start.
"""

import math
from typing import Protocol

import numpy as np

from hpcclust.errors import ConvergenceError
from hpcclust.solvers.lanczos import Lanczos
from hpcclust.solvers.maps import LinearMap, add_multiple, dot, norm

SUBSPACE, SMALLEST_SUBSPACE = 8, 2
DEGREE = 5
RESTARTS = 12
MOST_STEPS = 20_000
_ATTEMPTS = 4


class Filter:
    """A Chebyshev polynomial of H, within ±1 from `cutoff` to `top`, and growing below `cutoff`.

    The degree is odd, so that a level above `top` is sent down, and can't pass for the lowest.
    """

    def __init__(self, operator: LinearMap, cutoff: float, top: float, degree: int) -> None:
        self.operator, self._degree = operator, degree
        self._a, self._b = -2 / (top - cutoff), (top + cutoff) / (top - cutoff)
        self._spare = np.zeros(operator.size if degree > 1 else 0)

    def gain(self, energy: float) -> float:
        """The polynomial's value at an energy below `cutoff`."""
        return math.cosh(self._degree * math.acosh(self._a * energy + self._b))

    def apply(self, x: np.ndarray, y: np.ndarray) -> None:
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

        It may overwrite `start`.
        """


def confirm(
    operator: LinearMap,
    backend: Backend,
    start: np.ndarray,
    energy: float,
    width: float,
    residual: float,
) -> tuple[float, float, np.ndarray] | None:
    """Finish a nearly converged start of this energy, in a few products and vectors.

    Returns:
        The energy, ‖Hx - Ex‖ and x; or None if that norm is not within `residual`.
    """
    filtered = Filter(operator, energy + width / 2, energy + width, 1)
    vector = backend(filtered, start, max(4 / 3 * residual / width, 2e-16), SMALLEST_SUBSPACE)
    if vector is None:
        return None
    energy, reached = rayleigh(operator, vector)
    return (energy, reached, vector) if reached <= residual else None


def lowest_state(
    operator: LinearMap,
    backend: Backend,
    start: np.ndarray,
    residual: float,
    subspace: int = SUBSPACE,
    *,
    stiff: bool,
) -> tuple[float, float, np.ndarray]:
    """The lowest state's energy, ‖Hx - Ex‖ and x. That norm is within `residual`, on H itself.

    If `stiff`, plain Lanczos improves the start before the first attempt, and not only later ones.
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
                return energy, reached, vector
            start = vector
    outcome = f"stalled at {reached:.1e}" if reached < math.inf else "ran out of iterations"
    raise ConvergenceError(
        f"the Krylov solver needed a residual of {residual:.1e}, and {outcome}. "
        "Its lowest levels may lie very close together; a larger `tolerance` may do"
    )


def rayleigh(operator: LinearMap, vector: np.ndarray) -> tuple[float, float]:
    """Normalises x = `vector` in place, and returns its energy E and ‖Hx - Ex‖."""
    vector /= norm(operator.comm, vector)
    image = np.zeros_like(vector)
    operator.step(vector, image, 1.0, 0.0, 0.0)
    energy = dot(operator.comm, vector, image)
    add_multiple(image, -energy, vector)
    return energy, norm(operator.comm, image)
