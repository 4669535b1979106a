"""The spectra of one supercluster's states: Lehmann sums, and Lanczos continued fractions."""

import math
from collections.abc import Iterator, Sequence
from functools import cache, partial

import numpy as np

from hpcclust._version import VERSION
from hpcclust.errors import ConvergenceError
from hpcclust.hamiltonian.block import Block
from hpcclust.job import Solver
from hpcclust.measuring.acting import act, overlaps, unfolded
from hpcclust.measuring.fractions import Fractions
from hpcclust.measuring.probes import Excitation
from hpcclust.measuring.spectrum import Spectrum
from hpcclust.solvers.cost import Method
from hpcclust.solvers.lanczos import Lanczos
from hpcclust.solvers.levels import Level
from hpcclust.solvers.limits import LEHMANN
from hpcclust.solvers.maps import to_planes
from hpcclust.solvers.problem import Problem
from hpcclust.solvers.resuming import Arrays

MOST_STEPS = 12_000
_ACCURACY = 2e-8
# The squared residual of (H - E_0)⁻¹ O|0⟩, relative to that of its start.
_STATIC_RESIDUAL = 1e-13


def expected_steps(width: float, eta: float, dimension: int) -> float:
    """Roughly the Lanczos steps of one continued fraction, on a spectrum this wide."""
    return min(3 * width / eta, 5 * dimension)


def takes_whole_spectrum(method: Method, solver: Solver, dimension: int, ranks: int = 1) -> bool:
    """Whether a block is diagonalised for a Lehmann sum, in place of a continued fraction."""
    is_small = dimension <= LEHMANN and ranks == 1
    return method.matrix == "dense" or (is_small and solver.matrix == "auto")


class ExactSpectrum(Spectrum):
    """The spectrum of some eigenstates."""

    def __post_init__(self) -> None:
        super().__post_init__()
        # The steps of each continued fraction, and its weights as [ensemble, channel].
        self._continued: list[tuple[np.ndarray, np.ndarray]] = []
        self._is_whole = True

    @property
    def is_exact(self) -> bool:
        """Whether it holds for every η, and not only for the given η and larger ones."""
        return self.poles.is_exact and self._is_whole

    def add_states(
        self,
        problem: Problem,
        block: Block,
        energies: np.ndarray,
        states: np.ndarray,
        weights: np.ndarray,
        ground: Sequence[Level] = (),
    ) -> None:
        """Add the spectra of eigenstates, given as columns, with weights [ensemble, state].

        At T = 0, a Kubo probe needs all the `ground` states, to leave out the steps to those.
        """
        step = cache(partial(self._step, problem, block, states))
        block, states = unfolded(problem, block, states)
        for number, excitation in enumerate(self.probe.excitations(self.on, problem, block)):
            excited, target = act(problem, excitation.operator, states), excitation.operator.target
            ranks = target.comm.size
            if takes_whole_spectrum(problem.method, problem.solver, target.dimension, ranks):
                finals, vectors = problem.eigensystem(target)
                strengths = np.abs(vectors.conj().T @ excited) ** 2
                self.add(excitation, finals[:, None] - energies, strengths, weights)
                continue
            self._is_whole = False
            if self.probe.is_kubo:
                excited = _without(problem, target, excited, ground)
            static, name = energies if self.probe.is_kubo else None, f"{step()}/{number}"
            for state, run in _resolved_runs(problem, target, excited, self.eta, static, name):
                self._add_run(excitation, run, energies[state], weights[:, [state]])

    def fractions(self, ensemble: int, total_weight: float) -> Fractions:
        continued = [Fractions(steps, weights[[ensemble]]) for steps, weights in self._continued]
        whole = Fractions.joined([self.poles.fractions(ensemble), *continued])
        return Fractions(whole.steps, whole.weights / total_weight)

    def _step(self, problem: Problem, block: Block, states: np.ndarray) -> str:
        """The checkpoint's name for the runs that start from these very states."""
        prints = [problem.checkpoint.fingerprint(block, state) for state in states.T]
        settings = VERSION, self.probe.name, self.eta, self.on.polarised
        return problem.step_name(block, f"{prints}/{settings}")

    def _add_run(
        self, excitation: Excitation, run: Arrays, energy: float, weights: np.ndarray
    ) -> None:
        above = run["energies"] - energy
        if self.probe.is_kubo:
            self.add(excitation, above[:, None], run["weights"][:, None], weights)
            return
        couplings = run["couplings"]
        for channels, sign, offset in excitation.pole_sets:
            by_channel = np.zeros((len(weights), self.size))
            by_channel[:, channels] = run["weights"] * excitation.factor * weights
            self._continued.append(
                (np.column_stack([offset + sign * above, couplings]), by_channel)
            )


def _without(
    problem: Problem, block: Block, states: np.ndarray, levels: Sequence[Level]
) -> np.ndarray:
    """The states of a block, less their parts along these levels."""
    for level in levels:
        if (level.block.charges, level.block.momentum) == (block.charges, block.momentum):
            other = unfolded(problem, level.block, np.asarray(level.vector)[:, None])[1]
            states = states - other * overlaps(block, np.broadcast_to(other, states.shape), states)
    return states


def _resolved_runs(
    problem: Problem,
    block: Block,
    starts: np.ndarray,
    eta: float,
    static: np.ndarray | None,
    name: str,
) -> Iterator[tuple[int, Arrays]]:
    """Yield each column's index and Lanczos run. A real H runs real and imaginary parts apart.

    A run is given as the `energies` and `couplings` of its continued fraction, and the weight of
    its start. With `static`, it also resolves that real energy, which lies below its poles, and is
    given as the `energies` and `weights` of those. The checkpoint calls the runs by `name`.
    """
    hamiltonian, checkpoint = problem.hamiltonian(block), problem.checkpoint

    def finish(lanczos: Lanczos, number: int) -> Arrays:
        resolve(lanczos, problem, eta, _ACCURACY * math.pi * eta)
        if static is None:
            return {
                "energies": np.array(lanczos.alphas),
                "couplings": np.array([*lanczos.betas[:-1], 0.0]),
                "weights": np.array(lanczos.norm**2),
            }
        _run_until(lanczos, problem, static[[number]] + 0j, _STATIC_RESIDUAL * lanczos.norm**2)
        poles, vectors = lanczos.ritz()
        return {"energies": poles, "weights": (lanczos.norm * vectors[0]) ** 2}

    with problem.linear_map(hamiltonian) as applied:
        for number, start in enumerate(starts.T):
            parts = [to_planes(start, 2)] if hamiltonian.is_complex else [start.real, start.imag]
            for plane, part in enumerate(parts):
                lanczos, step = Lanczos(applied, part.copy()), f"{name}/{number}/{plane}"
                if lanczos.norm <= 1e-9:
                    continue
                if (run := checkpoint.arrays(step)) is None:
                    if earlier := checkpoint.snapshot(step, block):
                        lanczos.restore(earlier)
                    with checkpoint.following(step, block, lanczos.snapshot):
                        checkpoint.keep_arrays(step, run := finish(lanczos, number))
                yield number, run


def resolve(lanczos: Lanczos, problem: Problem, eta: float, squared_residual: float) -> None:
    """Run until (z - H)⁻¹ on the start has this residual, wherever z is η above the real axis.

    The error of G(z) is then at most `squared_residual` / η. The residual is an analytic function
    of z, so it is smaller still further from the axis.
    """
    lanczos.run_to(1)
    width = problem.width
    z = lanczos.alphas[0] + np.arange(-width, width + eta, max(eta, width / 10_000) / 2) + 1j * eta
    _run_until(lanczos, problem, z, squared_residual)


def _run_until(lanczos: Lanczos, problem: Problem, z: np.ndarray, squared_residual: float) -> None:
    pivots, residuals = z - lanczos.alphas[0], np.full(len(z), lanczos.norm**2)
    for step in range(1, 2 * MOST_STEPS):
        coupling = lanczos.betas[step - 1] ** 2
        residuals *= coupling / (pivots.real**2 + pivots.imag**2)
        if step == len(lanczos.alphas):
            if lanczos.exhausted or residuals.max() < squared_residual:
                return
            lanczos.advance()
        pivots = z - lanczos.alphas[step] - coupling / pivots
    eta = z.imag.min() * problem.model.unit
    cure = f"{eta:.2g}: raise `eta`, or the lowest Matsubara frequency"
    raise ConvergenceError(
        f"a continued fraction did not resolve {cure if eta else 'the lowest excitation'}"
    )
