"""Finding the levels of one large block, one after another.

Each state that has been found is *lifted*: its energy is raised by the spectrum's width, so that
the next run finds the next level.
"""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

import numpy as np

from hpcclust.hamiltonian.block import Block
from hpcclust.hamiltonian.operators import Operator
from hpcclust.model.bounds import stiffness
from hpcclust.solvers import krylov, screening
from hpcclust.solvers.cost import STIFF, backend_for
from hpcclust.solvers.descent import descend
from hpcclust.solvers.maps import Deflated, LinearMap, from_planes, to_planes
from hpcclust.solvers.preconditioner import Preconditioner
from hpcclust.solvers.problem import Problem
from hpcclust.solvers.resuming import Snapshot

# An iteration is given up after this many times the products that a typical one takes.
_PATIENCE = 30
# A single-precision product's usual error, and a bound on it, as shares of the spectrum's width.
_ROUGHNESS, _ROUGH_MARGIN = 2e-8, 2e-7


class Iterations:
    """The iterative solvers on one block, with the states lifted so far."""

    def __init__(self, problem: Problem, operator: Operator, applied: LinearMap) -> None:
        assert operator.diagonal is not None
        block, scale = operator.source, problem.model.energy_scale
        self._problem, self._planes = problem, operator.planes
        self._block, self._checkpoint, self._has_solved = block, problem.checkpoint, False
        self._operator = Deflated(applied, problem.width)
        self._preconditioner = Preconditioner(operator.diagonal, scale, applied.comm)
        self._most_steps = int(_PATIENCE * problem.method.products)
        self._is_rough = problem.method.is_rough
        # Two streams, so that a level is the same to the last bit whether or not it was screened.
        self._starts, self._probes = (problem.random_numbers(block, stream) for stream in (0, 2))
        self.solver_name = "arpack" if backend_for(problem.solver) == "scipy" else "slepc"

    def lies_above(self, energy: float) -> bool:
        """Whether screening shows that every level not yet lifted lies above this energy."""
        step = self._step("above")
        return self._checkpoint.unless_known(step, energy, lambda: self._screen(step, energy))

    def lowest_state(self, residual: float) -> tuple[float, float, np.ndarray]:
        """The lowest state x not yet lifted: its energy, ‖Hx - Ex‖, and this rank's share of x."""
        # Drawn even for a saved state: a start used twice would miss a degenerate level's copy.
        start, step = self._starts.uniform(-1, 1, self._operator.size), self._step("level")
        if (vector := self._checkpoint.state(step, self._block)) is not None:
            # A copy, since later steps know the state by its very bits.
            energy, reached = krylov.rayleigh(self._operator, vector.copy())
            if reached <= residual:
                return energy, reached, from_planes(vector, self._planes)
        earlier = self._checkpoint.snapshot(step, self._block)
        if earlier:
            (start,) = earlier.vectors
        with self._checkpoint.following(step, self._block, lambda: Snapshot(None, [start])):
            energy, reached, vector = self._converge(start, residual, is_random=not earlier)
        self._has_solved, state = True, from_planes(vector, self._planes)
        self._checkpoint.keep_state(step, self._block, state)
        return energy, reached, state

    def _step(self, what: str) -> str:
        lifted = len(self._operator.found) // self._planes
        return self._problem.step_name(self._block, f"{lifted}/{what}")

    def _screen(self, step: str, energy: float) -> bool:
        energy += self._is_rough * _ROUGH_MARGIN * self._problem.width
        # The recurrence holds only with the very states that were lifted when it began.
        earlier = None if self._has_solved else self._checkpoint.snapshot(step, self._block)
        if earlier and energy <= earlier.numbers[0]:
            state = screening.Recurrence(*earlier.numbers, *earlier.vectors)
        else:
            size = self._operator.size
            state = screening.random_start(size, self._preconditioner, self._probes, energy)

        def snapshot() -> Snapshot:
            return Snapshot([state.energy, state.square, state.total], [state.r, state.p])

        rough = self._operator.rough() if self._is_rough else nullcontext()
        with rough, self._checkpoint.following(step, self._block, snapshot):
            return screening.lies_above(
                self._operator, self._preconditioner, state, self._most_steps
            )

    def _converge(
        self, start: np.ndarray, residual: float, *, is_random: bool
    ) -> tuple[float, float, np.ndarray]:
        problem, operator, backend = self._problem, self._operator, self._backend()
        is_stiff = stiffness(problem.model) > STIFF
        if not problem.solver.symmetries:
            return krylov.lowest_state(operator, backend, start, residual, stiff=is_stiff)
        if is_random and problem.method.basis == "momentum" and not is_stiff:
            self._preconditioner.favour_low_states(start)
        roughness = self._is_rough * _ROUGHNESS * problem.width
        energy = descend(
            operator, self._preconditioner, start, residual / 2, self._most_steps, roughness
        )
        if energy is not None:
            confirmed = krylov.confirm(operator, backend, start, energy, problem.width, residual)
            if confirmed:
                return confirmed
        # The plan has memory for no more vectors than the smallest subspace.
        return krylov.lowest_state(
            operator, backend, start, residual, krylov.SMALLEST_SUBSPACE, stiff=True
        )

    def lift(self, state: np.ndarray) -> None:
        vector = to_planes(state, self._planes)
        if self._has_solved:
            self._checkpoint.keep_state(self._step("level"), self._block, vector)
        self._operator.found.append(vector)
        if self._planes == 2:
            self._operator.found.append(to_planes(1j * state, 2))

    def _backend(self) -> krylov.Backend:
        if self.solver_name == "arpack":
            from hpcclust.solvers import arpack

            return arpack.dominant_vector
        from hpcclust.solvers import slepc

        return slepc.dominant_vector


@contextmanager
def iterations_on(problem: Problem, block: Block) -> Iterator[Iterations]:
    if backend_for(problem.solver) == "slepc":
        from hpcclust.solvers import slepc

        slepc.libraries()  # first, so that its BLAS is held to one thread too
    operator = problem.hamiltonian(block)
    with problem.linear_map(operator) as applied:
        yield Iterations(problem, operator, applied)
