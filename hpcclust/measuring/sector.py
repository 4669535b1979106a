"""All the ground states of one supercluster with N particles."""

import math
from collections.abc import Callable, Iterator, Sequence

from hpcclust.errors import ConvergenceError
from hpcclust.hamiltonian.block import Block
from hpcclust.model.bounds import tie_width
from hpcclust.model.charges import Charges
from hpcclust.model.orbits import equivalent_blocks, orbits
from hpcclust.solvers.graded import finest_splitting, graded_ground_states
from hpcclust.solvers.levels import Level, lowest_levels, lowest_states, state_residual
from hpcclust.solvers.problem import Problem

UNRESOLVED = (
    "the ground state can't be resolved: terms of very different size, such as t and U, split "
    "its levels by less than the solver can tell apart. Bring their ratio nearer to 1"
)


def ground_manifold(
    problem_for: Callable[[Charges], Problem], sectors: Sequence[Charges]
) -> Iterator[tuple[Problem, Level]]:
    """Every ground state of these sectors, which must be listed by rising |Sᶻ|."""
    first = problem_for(sectors[0])
    splitting, tie = finest_splitting(first.model), tie_width(first.model)
    problems = ((problem_for(charges), charges) for charges in sectors)
    if splitting < math.inf and first.method.matrix == "dense":
        yield from graded_ground_states([(p, b) for p, own in problems for b in p.all_blocks(own)])
        return
    blurred = 1e3 * state_residual(first)
    width = max(tie, blurred) if splitting < blurred else tie

    def states_of(
        parts: list[tuple[Problem, Block]], ceiling: float
    ) -> list[tuple[Problem, Level]]:
        if splitting < blurred:
            _check_resolved(parts, ceiling, width)
        parts = sorted(parts, key=lambda part: part[0].floor(part[1]))
        return lowest_states(parts, 1, ceiling, tie=width, residual=state_residual(first))

    if not first.model.has_su2:
        yield from states_of([(p, b) for p, own in problems for b in p.all_blocks(own)], math.inf)
        return
    ceiling = math.inf
    for problem, charges in problems:
        states = states_of([(problem, block) for block in problem.all_blocks(charges)], ceiling)
        if not states:
            return  # a multiplet that reaches one Sᶻ has a state at each lower Sᶻ
        ceiling = min(ceiling, states[0][1].energy + width)
        while states:
            yield states.pop()


def _check_resolved(parts: list[tuple[Problem, Block]], ceiling: float, width: float) -> None:
    """Refuses two lowest levels within `width`, unless a symmetry shows that they are equal."""
    energies: list[float] = []
    for problem, block in parts:
        if _stands_for_itself(problem, block):
            # Two levels show whether any are too close to resolve, and there may be hundreds.
            energies += [level.energy for level in lowest_levels(problem, [block], 2, ceiling)]
            ceiling = min([ceiling, *(energy + width for energy in energies)])
    if sum(energy <= ceiling for energy in energies) > 1:
        raise ConvergenceError(f"{UNRESOLVED}, or take a supercluster of up to 9 orbitals")


def _stands_for_itself(problem: Problem, block: Block) -> bool:
    if block.conserved.order == 1:
        return True
    found = orbits(problem.model)
    supercluster = found.partition.supercluster_of[problem.pattern.momenta[problem.K_indices[0], 0]]
    alike = equivalent_blocks(found, int(supercluster), block.charges)
    return bool(alike[block.momentum] == block.momentum)
