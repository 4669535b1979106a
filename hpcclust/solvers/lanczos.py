"""The plain Lanczos method, which keeps only two vectors and never restarts.

From a unit vector v_0 it builds β_j v_(j+1) = H v_j - α_j v_j - β_(j-1) v_(j-1). In the basis of
the v_j, H is tridiagonal, with the α on its diagonal and the β beside it. That small matrix's
eigenvalues, the *Ritz values*, approach H's levels, the lowest and the highest first.
"""

import numpy as np

from hpcclust.solvers.maps import LinearMap, add_multiple, dot, norm
from hpcclust.solvers.resuming import Snapshot


class Lanczos:
    """A Lanczos run from `start`, this rank's share of a vector, which it overwrites.

    Attributes:
        alphas, betas: α_j and β_j, one of each for every step so far.
        norm: The length that `start` had.
        exhausted: No further step is possible, as when the v_j span all that H can reach.
    """

    def __init__(self, operator: LinearMap, start: np.ndarray) -> None:
        self.operator = operator
        self.alphas: list[float] = []
        self.betas: list[float] = []
        self.norm = norm(operator.comm, start)
        self.exhausted = self.norm == 0
        # Vectors are left unnormalised, and their lengths go into the next product instead.
        self._current, self._previous = start, np.zeros_like(start)
        self._length, self._previous_length = self.norm, 1.0
        self._scale = 0.0

    def current(self) -> np.ndarray:
        """A copy of the unit vector that the next step starts from."""
        return self._current / self._length

    def overlap(self, vector: np.ndarray) -> float:
        """The inner product of `vector` with the unit vector that the next step starts from."""
        return dot(self.operator.comm, self._current, vector) / self._length

    def advance(self) -> None:
        """Take one step, which is one product with H."""
        back = -self.betas[-1] / self._previous_length if self.betas else 0.0
        following = self._previous
        self.operator.step(self._current, following, 1 / self._length, 0.0, back)
        alpha = self.overlap(following)
        add_multiple(following, -alpha / self._length, self._current)
        beta = norm(self.operator.comm, following)
        self.alphas.append(alpha)
        self.betas.append(beta)
        self._scale = max(self._scale, abs(alpha), beta)
        self.exhausted = beta <= 1e-14 * self._scale
        self._current, self._previous = following, self._current
        self._length, self._previous_length = beta, self._length

    def snapshot(self) -> Snapshot:
        """The run as it is before its next product, for a checkpoint."""
        lengths = self.norm, self._length, self._previous_length, self._scale
        return Snapshot([self.alphas, self.betas, *lengths], [self._current, self._previous])

    def restore(self, snapshot: Snapshot) -> None:
        self.alphas, self.betas, *lengths = snapshot.numbers
        self.norm, self._length, self._previous_length, self._scale = lengths
        self._current, self._previous = snapshot.vectors

    def run_to(self, steps: int) -> None:
        """Go on until there are this many steps in all, or the run is exhausted."""
        while len(self.alphas) < steps and not self.exhausted:
            self.advance()

    def ritz(self) -> tuple[np.ndarray, np.ndarray]:
        """The Ritz values, ascending, and their vectors in the basis of the v_j, as [j, value]."""
        from scipy.linalg import eigh_tridiagonal

        diagonals = np.array(self.alphas), np.array(self.betas[:-1])
        try:
            return tuple(eigh_tridiagonal(*diagonals, check_finite=False))
        except np.linalg.LinAlgError:
            # The fast driver can fail on the tight clusters that repeated Ritz values form.
            return tuple(eigh_tridiagonal(*diagonals, lapack_driver="stev"))

    def lowest(self) -> tuple[float, np.ndarray]:
        """The lowest Ritz value, and its vector c_j in the basis of the v_j."""
        return self._ritz_pair(0)

    def top(self) -> float:
        """The highest Ritz value."""
        return self._ritz_pair(len(self.alphas) - 1)[0]

    def converge(self, residual: float, most_steps: int) -> None:
        """Run until the lowest Ritz vector's residual is this small, and not long after.

        Further on, lost orthogonality brings a second copy of the level, which spoils the first.
        """
        while not self.exhausted and len(self.alphas) < most_steps:
            if abs(self.lowest()[1][-1]) * self.betas[-1] <= residual:
                return
            self.run_to(len(self.alphas) + 2 + len(self.alphas) // 50)

    def replay(self, start: np.ndarray) -> np.ndarray:
        """The lowest state Σ_j c_j v_j. The v_j weren't kept, so a second run makes them again.

        `start` must be a copy of this run's start. This run can't go on afterwards.
        """
        weights = self.lowest()[1]
        self.exhausted, self._current, self._previous = True, np.empty(0), np.empty(0)
        again, vector = Lanczos(self.operator, start.copy()), np.zeros_like(start)
        for step, weight in enumerate(weights):
            again.run_to(step)
            add_multiple(vector, weight / again._length, again._current)
        return vector

    def _ritz_pair(self, number: int) -> tuple[float, np.ndarray]:
        from scipy.linalg import eigh_tridiagonal

        values, vectors = eigh_tridiagonal(
            self.alphas, self.betas[:-1], select="i", select_range=(number, number)
        )
        return float(values[0]), vectors[:, 0]
