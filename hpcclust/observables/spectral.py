"""The spectra of one supercluster's states: Lehmann sums, and Lanczos continued fractions."""

import math
from collections.abc import Iterator

import numpy as np

from hpcclust.errors import ConvergenceError
from hpcclust.hamiltonian.block import Block
from hpcclust.job import Solver
from hpcclust.observables.features import act, unfolded
from hpcclust.observables.fractions import Fractions
from hpcclust.observables.poles import Poles
from hpcclust.observables.probes import Excitation, Probes
from hpcclust.solvers.cost import Method
from hpcclust.solvers.lanczos import Lanczos
from hpcclust.solvers.maps import to_planes
from hpcclust.solvers.problem import Problem

MOST_STEPS = 12_000
# Up to this many states, a block's whole spectrum costs less than a continued fraction.
_LEHMANN_LIMIT = 640
_ACCURACY = 2e-8


def expected_steps(width: float, eta: float, dimension: int) -> float:
    """Roughly the Lanczos steps of one continued fraction, on a spectrum this wide."""
    return min(3 * width / eta, 5 * dimension)


def takes_whole_spectrum(method: Method, solver: Solver, dimension: int, ranks: int = 1) -> bool:
    """Whether a block is diagonalised for a Lehmann sum, in place of a continued fraction."""
    is_small = dimension <= _LEHMANN_LIMIT and ranks == 1
    return method.matrix == "dense" or (is_small and solver.matrix == "auto")


class Response:
    """The spectra of one kind of probe, summed over states, in one or more ensembles."""

    def __init__(self, probes: Probes, ensembles: int, eta: float) -> None:
        self.probes = probes
        self._poles = Poles(probes.channels, ensembles, eta)
        # The steps of each fraction, and its weights as [ensemble, channel].
        self._continued: list[tuple[np.ndarray, np.ndarray]] = []

    @property
    def is_exact(self) -> bool:
        """Whether the spectra hold for every η, and not only for the given η and larger ones."""
        return self._poles.is_exact and not self._continued

    def add(
        self,
        problem: Problem,
        block: Block,
        energies: np.ndarray,
        states: np.ndarray,
        weights: np.ndarray,
    ) -> None:
        """Add the spectra of eigenstates, given as columns, with weights [ensemble, state]."""
        block, states = unfolded(problem, block, states)
        for excitation in self.probes.excitations(problem.basis, block):
            excited = act(problem, excitation.operator, states)
            target = excitation.operator.target
            is_whole = takes_whole_spectrum(
                problem.method, problem.solver, target.dimension, target.comm.size
            )
            add = self._add_lehmann_sum if is_whole else self._add_fractions
            add(problem, excitation, energies, excited, weights * excitation.factor)

    def fractions(self, ensemble: int, total_weight: float) -> Fractions:
        continued = [Fractions(steps, weights[[ensemble]]) for steps, weights in self._continued]
        whole = Fractions.joined([self._poles.fractions(ensemble), *continued])
        return Fractions(whole.steps, whole.weights / total_weight)

    def _add_lehmann_sum(
        self,
        problem: Problem,
        excitation: Excitation,
        energies: np.ndarray,
        excited: np.ndarray,
        weights: np.ndarray,
    ) -> None:
        finals, vectors = problem.eigensystem(excitation.operator.target)
        strengths = np.abs(vectors.conj().T @ excited) ** 2
        for channels, sign, offset in excitation.pole_sets:
            positions = offset + sign * (finals[:, None] - energies)
            self._poles.add(channels, positions, strengths, weights)

    def _add_fractions(
        self,
        problem: Problem,
        excitation: Excitation,
        energies: np.ndarray,
        excited: np.ndarray,
        weights: np.ndarray,
    ) -> None:
        runs = _resolved_runs(problem, excitation.operator.target, excited, self._poles.eta)
        for state, lanczos in runs:
            above, couplings = np.array(lanczos.alphas) - energies[state], [*lanczos.betas[:-1], 0]
            for channels, sign, offset in excitation.pole_sets:
                by_channel = np.zeros((len(weights), self.probes.channels))
                by_channel[:, channels] = lanczos.norm**2 * weights[:, [state]]
                steps = np.column_stack([offset + sign * above, couplings])
                self._continued.append((steps, by_channel))


def _resolved_runs(
    problem: Problem, block: Block, starts: np.ndarray, eta: float
) -> Iterator[tuple[int, Lanczos]]:
    """Yield each column's index and Lanczos run. A real H runs real and imaginary parts apart."""
    hamiltonian = problem.hamiltonian(block)
    with problem.linear_map(hamiltonian) as applied:
        for number, start in enumerate(starts.T):
            parts = [to_planes(start, 2)] if hamiltonian.is_complex else [start.real, start.imag]
            for part in parts:
                lanczos = Lanczos(applied, part.copy())
                if lanczos.norm > 1e-9:
                    resolve(lanczos, problem, eta, _ACCURACY * math.pi * eta)
                    yield number, lanczos


def resolve(lanczos: Lanczos, problem: Problem, eta: float, squared_residual: float) -> None:
    """Run until (z - H)⁻¹ on the start has this residual, wherever z is η above the real axis.

    The error of G(z) is then at most `squared_residual` / η. The residual is an analytic function
    of z, so it is smaller still further from the axis.
    """
    lanczos.run_to(1)
    width = problem.width
    z = lanczos.alphas[0] + np.arange(-width, width + eta, max(eta, width / 10_000) / 2) + 1j * eta
    pivots, residuals = z - lanczos.alphas[0], np.full(len(z), lanczos.norm**2)
    for step in range(1, 2 * MOST_STEPS):
        coupling = lanczos.betas[step - 1] ** 2
        residuals *= coupling / (pivots.real**2 + pivots.imag**2)
        if step == len(lanczos.alphas):
            if lanczos.exhausted or residuals.max() < squared_residual:
                return
            lanczos.advance()
        pivots = z - lanczos.alphas[step] - coupling / pivots
    raise ConvergenceError(
        f"a continued fraction did not resolve {eta * problem.model.unit:.2g}: raise `eta`, or the "
        "lowest Matsubara frequency"
    )
