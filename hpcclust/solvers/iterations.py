"""Finding the levels of one large block, one after another.

One run of an iterative solver finds the lowest level. That state x is then *lifted*: H becomes
H + w |x⟩⟨x|, where w is the width of its spectrum, so that the next run finds the next level.
This module chooses the method for each run, and lets the checkpoint follow it.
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
ROUGHNESS, _ROUGH_MARGIN = 2e-8, 2e-7
# From this length of a vector on, SLEPc's objects are tried out before the work that precedes them.
_WORTH_REHEARSING = 10**6


class Iterations:
    """The iterative solvers on one block, with the states lifted so far.

    Attributes:
        solver_name: What found the latest state: "cg", "lanczos", "slepc" or "arpack".
    """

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
        self._library = "arpack" if backend_for(problem.solver) == "scipy" else "slepc"
        self.solver_name = ""

    def lies_above(self, energy: float) -> bool:
        """Whether screening shows that every level not yet lifted lies above this energy."""
        step = self._step("above")
        return self._checkpoint.unless_known(step, energy, lambda: self._screen(step, energy))

    def lowest_state(self, residual: float) -> tuple[float, float, np.ndarray]:
        """The lowest state x not yet lifted, converged until ‖Hx - Ex‖ ≤ `residual`.

        Returns:
            E, that norm, and this rank's share of x, which is complex if H is.
        """
        # Drawn even for a saved state: a start used twice would miss a degenerate level's copy.
        start, step = self._starts.uniform(-1, 1, self._operator.size), self._step("level")
        if (vector := self._checkpoint.state(step, self._block)) is not None:
            # A copy, since later steps know the state by its very bits.
            energy, reached = krylov.rayleigh(self._operator, vector.copy())
            if reached <= residual:
                # Older checkpoints have no name, and nearly all their states came from a descent.
                self.solver_name = self._checkpoint.outcome(f"{step}/solver") or "cg"
                return energy, reached, from_planes(vector, self._planes)
        earlier = self._checkpoint.snapshot(step, self._block)
        if earlier:
            (start,) = earlier.vectors
        with self._checkpoint.following(step, self._block, lambda: Snapshot(None, [start])):
            found, self.solver_name = self._converge(start, residual, is_random=not earlier)
        self._has_solved, state = True, from_planes(found.vector, self._planes)
        self._checkpoint.finish(f"{step}/solver", self.solver_name)
        self._checkpoint.keep_state(step, self._block, state)
        return found.energy, found.residual, state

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
    ) -> tuple[krylov.Eigenpair, str]:
        """The lowest state, and the name of the method that did the work."""
        problem, operator = self._problem, self._operator
        is_stiff, shortcuts = stiffness(problem.model) > STIFF, problem.solver.symmetries
        if shortcuts and is_random and problem.method.basis == "momentum" and not is_stiff:
            self._preconditioner.favour_low_states(start)
        if problem.solver.eigensolver == "krylov-schur":
            return krylov.by_krylov_schur(operator, start, residual, self._poll), self._library
        subspace = krylov.subspace_for(problem.solver)
        if self._library == "slepc" and operator.dimension >= _WORTH_REHEARSING:
            from hpcclust.solvers import slepc

            slepc.rehearse(operator, subspace)
        if shortcuts and (found := self._descend(start, residual)):
            return found, "cg"
        found = krylov.lowest_state(
            operator, self._backend(), start, residual, subspace, stiff=is_stiff or shortcuts
        )
        return found, "lanczos" if found.by_lanczos else self._library

    def _descend(self, start: np.ndarray, residual: float) -> krylov.Eigenpair | None:
        operator, width = self._operator, self._problem.width
        roughness = self._is_rough * ROUGHNESS * width
        energy = descend(
            operator, self._preconditioner, start, residual / 2, self._most_steps, roughness
        )
        if energy is None:
            return None
        return krylov.confirm(operator, self._backend(), start, energy, width, residual)

    def _poll(self) -> None:
        """Let the checkpoint be written. SLEPc's own products with a stored matrix don't."""
        if self._operator.comm is self._checkpoint.comm:
            self._checkpoint.poll()

    def lift(self, state: np.ndarray) -> None:
        """Raise a state that `lowest_state` gave, so that the next call finds the next level."""
        vector = to_planes(state, self._planes)
        if self._has_solved:
            self._checkpoint.keep_state(self._step("level"), self._block, vector)
        self._operator.add(vector)
        if self._planes == 2:
            self._operator.add(to_planes(1j * state, 2))

    def _backend(self) -> krylov.Backend:
        if self._library == "arpack":
            from hpcclust.solvers import arpack

            return arpack.dominant_vector
        from hpcclust.solvers import slepc

        return slepc.dominant_vector


@contextmanager
def iterations_on(problem: Problem, block: Block) -> Iterator[Iterations]:
    """The solvers for one block. Its H, stored or not, is freed when the context ends."""
    if backend_for(problem.solver) == "slepc":
        from hpcclust.solvers import slepc

        slepc.libraries()  # first, so that its BLAS is held to one thread too
    operator = problem.hamiltonian(block)
    with problem.linear_map(operator) as applied:
        yield Iterations(problem, operator, applied)
