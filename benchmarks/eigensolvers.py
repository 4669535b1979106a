"""hpcclust's conjugate gradients beside SLEPc's eigensolvers, all on hpcclust's kernel.

python -m benchmarks.eigensolvers [NAME ...]

Each finds the lowest level of one block, from the same start and to the same residual. SLEPc's
preconditioned solvers get every advantage: our preconditioner, already shifted to the exact
energy, the best of several settings, and our kernel's single precision for their first stage where
that helps. An entry is the CPU time over that of `auto`, and the number of products with H.
"""

import math
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from benchmarks.processes import chosen_names
from hpcclust.hamiltonian.block import Block
from hpcclust.hamiltonian.operators import Operator
from hpcclust.jobfile import read_job
from hpcclust.model.bounds import stiffness
from hpcclust.model.charges import Charges
from hpcclust.model.superclusters import partition
from hpcclust.solvers import krylov, slepc
from hpcclust.solvers.cost import STIFF, choose_method
from hpcclust.solvers.iterations import ROUGHNESS, Iterations
from hpcclust.solvers.maps import LinearMap, multiply
from hpcclust.solvers.preconditioner import Preconditioner
from hpcclust.solvers.problem import Problem

# The job's keys, N↑, N↓ and the total momentum.
BLOCKS: dict[str, tuple[dict[str, Any], int, int, int]] = {
    "ring12-U1": ({"L": 12, "U": 1}, 6, 5, 3),
    "ring12-U16": ({"L": 12, "U": 16}, 6, 5, 3),
    "ring12-sites": ({"L": 12, "U": 4, "basis": "site"}, 6, 6, 0),
    "square12": ({"L": "4x3", "U": 8}, 5, 5, 0),
    "honeycomb12": ({"lattice": "honeycomb", "L": "3x2", "U": 4, "basis": "momentum"}, 6, 6, 0),
    "ring14": ({"L": 14, "U": 4}, 7, 7, 0),
}
_GD = "-eps_type gd -eps_gd_blocksize 1 -eps_gd_plusk 1 -eps_gd_initial_size 1"
SETTINGS = {
    "RQCG": [f"-eps_type rqcg -eps_ncv 1 -eps_rqcg_reset {steps}" for steps in (20, 60)],
    "LOBPCG": ["-eps_type lobpcg -eps_lobpcg_blocksize 1"],
    "GD": [f"{_GD} -eps_ncv {ncv} -eps_gd_minv {kept}" for ncv, kept in ((4, 1), (6, 2), (12, 4))],
}
_REPEATS = 3
_MOST_STEPS = 3000


class Cost(NamedTuple):
    seconds: float
    products: int


class Counting(LinearMap):
    def __init__(self, inner: LinearMap) -> None:
        self.comm, self.size, self.dimension = inner.comm, inner.size, inner.dimension
        self.inner, self.products = inner, 0

    def rough(self) -> AbstractContextManager[None]:
        return self.inner.rough()

    def step(self, x: np.ndarray, y: np.ndarray, a: float, b: float, c: float) -> None:
        self.products += 1
        self.inner.step(x, y, a, b, c)


@dataclass
class Diagonal:
    """A matrix for PETSc's own Jacobi preconditioner, which asks only for its diagonal."""

    entries: np.ndarray

    def getDiagonal(self, _: Any, vector: Any) -> None:
        vector.setArray(self.entries)


@dataclass
class Contest:
    problem: Problem
    block: Block
    operator: Operator
    applied: Counting

    def cost(self, solve: Callable[[], float], energy: float, repeats: int = _REPEATS) -> Cost:
        """The quickest of a few runs; infinite if it fails, or finds another level."""
        seconds = math.inf
        for _ in range(repeats):
            self.applied.products, start = 0, time.process_time()
            if not abs(solve() - energy) <= 2 * self.problem.residual:
                return Cost(math.inf, 0)
            seconds = min(seconds, time.process_time() - start)
        return Cost(seconds, self.applied.products)

    def by_hpcclust(self, eigensolver: Any = "auto", *, is_rough: bool = True) -> float:
        solver, method = self.problem.solver, self.problem.method
        problem = replace(
            self.problem,
            solver=replace(solver, eigensolver=eigensolver),
            method=replace(method, is_rough=is_rough),
        )
        return Iterations(problem, self.operator, self.applied).lowest_state(problem.residual)[0]

    def by_slepc(self, options: str, energy: float, *, is_rough: bool) -> float:
        problem, applied = self.problem, self.applied
        assert self.operator.diagonal is not None
        ours = Preconditioner(self.operator.diagonal, problem.model.energy_scale, applied.comm)
        diagonal = np.tile(ours.diagonal - ours.shift(energy), self.operator.planes)
        x: np.ndarray | None = problem.random_numbers(self.block).uniform(-1, 1, applied.size)
        if problem.method.basis == "momentum" and stiffness(problem.model) <= STIFF:
            ours.favour_low_states(x)
        stages = [(10 * ROUGHNESS * problem.width, applied.rough())] * is_rough
        for residual, precision in [*stages, (0.9 * problem.residual, nullcontext())]:
            with precision:
                x = _preconditioned(applied, diagonal, options, x, residual)
            if x is None:
                return math.nan
        found, reached = krylov.rayleigh(applied, x)
        return found if reached <= problem.residual else math.nan


def _preconditioned(
    applied: LinearMap, diagonal: np.ndarray, options: str, start: np.ndarray, residual: float
) -> np.ndarray | None:
    petsc, library = slepc.libraries()
    petsc.Options().insertString(
        f"{options} -eps_hermitian -eps_smallest_real -eps_conv_abs -eps_tol {residual} "
        f"-eps_max_it {_MOST_STEPS} -st_type precond -st_ksp_type preonly -st_pc_type jacobi"
    )
    with ExitStack() as stack:
        for name in petsc.Options().getAll():
            stack.callback(petsc.Options().delValue, name)
        solver = library.EPS().create(petsc.COMM_SELF)
        jacobi = petsc.Mat().createPython(len(start), Diagonal(diagonal), comm=petsc.COMM_SELF)
        for owned in (jacobi, solver):
            stack.callback(owned.destroy)
        jacobi.setUp()
        solver.setOperators(slepc.shell_matrix(stack, applied, partial(multiply, applied)))
        solver.setFromOptions()
        solver.getBV().setMatMultMethod(library.BV.MatMultType.VECS)
        solver.getST().setPreconditionerMat(jacobi)
        return slepc.first_eigenvector(stack, solver, applied, start)


def table_row(name: str) -> list[str]:
    keys, up, down, momentum = BLOCKS[name]
    job = read_job(None, command="run", keywords=keys | {"matrix": "shell"})
    model = job.points[0].model
    (pattern,) = partition(model).patterns
    charges = Charges.of_spins(up, down)
    method = choose_method(model, pattern, 0, charges, job.solver)
    problem = Problem(model, pattern, np.array([0]), job.solver, method)
    block = problem.blocks(charges, momentum if method.basis == "momentum" else 0)[0]
    operator = problem.hamiltonian(block)
    slepc.libraries()
    with problem.linear_map(operator) as applied:
        contest = Contest(problem, block, operator, Counting(applied))
        energy = contest.by_hpcclust()
        ours = contest.cost(contest.by_hpcclust, energy)
        costs = [contest.cost(partial(contest.by_hpcclust, is_rough=False), energy)]
        for settings in SETTINGS.values():
            entrants = [
                partial(contest.by_slepc, options, energy, is_rough=is_rough)
                for options in settings
                for is_rough in (False, True)
            ]
            best = min(entrants, key=lambda solve: contest.cost(solve, energy, 1))
            costs.append(contest.cost(best, energy))
        costs.append(contest.cost(partial(contest.by_hpcclust, "krylov-schur"), energy))
    ratios = [
        f"{c.seconds / ours.seconds:.1f}, {c.products}" if c.products else "fails" for c in costs
    ]
    kind = f"{method.basis}, {'complex' if operator.is_complex else 'real'}"
    return [name, f"{block.dimension:,}", kind, f"{ours.seconds:.2f} s, {ours.products}", *ratios]


def main() -> None:
    names = chosen_names("benchmarks.eigensolvers", __doc__, BLOCKS)
    heads = ["block", "states", "basis", "auto", "auto in double", *SETTINGS, "krylov-schur"]
    print(f"| {' | '.join(heads)} |\n{'|---' * len(heads)}|")
    for name in names:
        print(f"| {' | '.join(table_row(name))} |", flush=True)


if __name__ == "__main__":
    main()
