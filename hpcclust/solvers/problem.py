"""Superclusters ready to be solved: their basis, their blocks, and H on each."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from hpcclust.hamiltonian import operators
from hpcclust.hamiltonian.assembly import dense_matrix
from hpcclust.hamiltonian.basis import Basis, momentum_basis, site_basis
from hpcclust.hamiltonian.block import Block, blocks_of
from hpcclust.hamiltonian.dense import dense_hamiltonians
from hpcclust.hamiltonian.operators import Operator
from hpcclust.hamiltonian.strings import StringPair, string_pairs
from hpcclust.job import Solver
from hpcclust.model.bounds import block_floors, rounding_error, spectral_width
from hpcclust.model.charges import Charges
from hpcclust.model.definition import Model
from hpcclust.model.fermions import FermionOperator
from hpcclust.model.one_body import flip_matrices, one_body_matrices
from hpcclust.model.superclusters import Pattern
from hpcclust.parallel import SOLO
from hpcclust.records import digest
from hpcclust.solvers.cost import Method, backend_for
from hpcclust.solvers.limits import TINY
from hpcclust.solvers.maps import LinearMap, SparseMap
from hpcclust.solvers.resuming import NO_CHECKPOINT, Checkpoint, Polling
from hpcclust.solvers.threads import blas_threads


@dataclass(frozen=True, eq=False)
class Problem:
    """Some superclusters of one pattern, with the method and the ranks that solve them.

    Only dense matrices in the momentum basis can take several `K_indices` together.
    """

    model: Model
    pattern: Pattern
    K_indices: np.ndarray
    solver: Solver
    method: Method
    comm: Any = SOLO
    threads: int = 1
    checkpoint: Checkpoint = NO_CHECKPOINT
    momentum: int | None = None  # in the site basis at Nc = L: the total momentum to keep
    given_basis: Basis | None = None  # in place of the one that the method and the model suggest
    _parts: dict[FermionOperator, "Problem"] = field(default_factory=dict, init=False)
    _eigensystems: dict[Block, tuple[np.ndarray, np.ndarray]] = field(
        default_factory=dict, init=False
    )

    @cached_property
    def one_body(self) -> np.ndarray:
        """[spin, K, i, j]: the coefficient of c†_i c_j, in the momentum basis."""
        return one_body_matrices(self.model, self.pattern, self.K_indices)

    @cached_property
    def basis(self) -> Basis:
        if self.given_basis:
            return self.given_basis
        if self.method.basis == "site":
            return site_basis(self.pattern, self.one_body[0, 0])
        return momentum_basis(self.pattern)

    @cached_property
    def width(self) -> float:
        return spectral_width(self.model, self.pattern, int(self.K_indices[0]))

    @property
    def residual(self) -> float:
        """The largest ‖Hx - Ex‖ that is accepted. E is then within that of a true level."""
        return self.pattern.orbitals * max(
            energy_tolerance(self.model, self.solver), rounding_error(self.model)
        )

    def blocks(self, charges: Charges, momentum: int) -> list[Block]:
        """The blocks of one total momentum: two where spin flip splits it, and none if empty."""
        # Each rank of a group does a tiny block by itself.
        comm = SOLO if self.method.matrix == "dense" else self.comm
        flip = self.solver.symmetries and self.model.has_su2 and self.momentum is None
        flip = flip and not self.checkpoint.whole_blocks
        return blocks_of(self.basis.conserved, charges, momentum, flip=flip, comm=comm)

    def all_blocks(self, charges: Charges) -> list[Block]:
        momenta = range(self.basis.conserved.order)
        return [block for momentum in momenta for block in self.blocks(charges, momentum)]

    def with_model(self, model: Model) -> "Problem":
        """Another Hermitian operator, on the same states: the site basis stays that of H."""
        return replace(self, model=model, given_basis=self.basis, momentum=None)

    def with_terms(self, operator: FermionOperator) -> "Problem":
        """The problem whose H is the sum of this Hermitian operator over the cells."""
        if operator not in self._parts:
            model = replace(self.model.with_terms(operator), potential=())
            self._parts[operator] = self.with_model(model)
        return self._parts[operator]

    def string_pairs(self, operator: FermionOperator, q: int = 0) -> list[StringPair]:
        """Σ_r exp(i q·r) O_r on the first K, for the cluster's momentum with the label q."""
        momenta = self.pattern.momenta[self.K_indices[0]]
        k = self.model.lattice.wave_vectors(momenta, self.model.twist)
        return string_pairs(operator, self.basis, k, q)

    def hamiltonian(self, block: Block) -> Operator:
        """H on a block of the first K."""
        basis, interaction = self.basis, self.model.interaction
        one_body = [basis.matrix(matrix) for matrix in self.one_body[:, 0]]
        operator = operators.fast_terms(block, one_body, basis.densities(interaction))
        if interaction.rest:
            is_real = basis.rotation is None and interaction.is_real_in_momenta
            pairs = self.string_pairs(interaction.rest)
            operator = operators.with_strings(operator, pairs, is_real=is_real)
        if self.model.cell.flips:
            flips = basis.matrix(flip_matrices(self.model, self.pattern, self.K_indices[:1])[0])
            pairs = [p for up in (True, False) for p in operators.spin_flips(flips, raises=up)]
            operator = operators.with_strings(operator, pairs, is_real=False)
        if self.momentum is None:
            return operator
        return operators.confined(operator, self.basis, self.momentum, 2 * self.width)

    def floor(self, block: Block) -> float:
        """A lower bound on the block's levels, or -inf if none is known."""
        if self.method.basis == "site":
            return -math.inf
        floors = block_floors(self.model, self.pattern, int(self.K_indices[0]), block.charges)
        return float(floors[block.momentum])

    def dense(self, block: Block, chosen: np.ndarray | slice = slice(None)) -> np.ndarray:
        """[K, row, column]: the block's H as a dense matrix, at the `chosen` K."""
        if self.method.basis == "site" or (len(self.K_indices) == 1 and block.dimension > TINY):
            return dense_matrix(self.hamiltonian(block))[None]
        K_indices, one_body = self.K_indices[chosen], self.one_body[:, chosen]
        return dense_hamiltonians(self.model, self.pattern, block, K_indices, one_body)

    def eigensystem(self, block: Block) -> tuple[np.ndarray, np.ndarray]:
        """Every level and state of the first K's block. Kept for as long as the problem is."""
        if block not in self._eigensystems:
            self._eigensystems[block] = np.linalg.eigh(self.dense(block)[0])
        return self._eigensystems[block]

    @contextmanager
    def linear_map(self, operator: Operator) -> Iterator[LinearMap]:
        """The operator, assembled or matrix-free. Its own threads do the work, not BLAS's."""
        import scipy.linalg  # noqa: F401  (so that its BLAS is limited too)

        with ExitStack() as stack:
            applied: LinearMap
            if self.method.matrix != "assembled":
                from hpcclust.hamiltonian.shell import Shell

                applied = Shell(operator, planes=operator.planes, threads=self.threads)
            elif backend_for(self.solver) == "slepc":
                from hpcclust.solvers.slepc import AijMap

                applied = AijMap(operator, stack)
            else:
                applied = SparseMap(operator)
            stack.enter_context(blas_threads(1))
            is_saved = applied.comm is self.checkpoint.comm
            yield Polling(applied, self.checkpoint) if is_saved else applied

    def step_name(self, block: Block, what: str) -> str:
        """The checkpoint's name for one step on this block, unlike any other in its task."""
        return f"{self._digest}/{block.charges}/{block.momentum}/{block.parity}/{what}"

    @cached_property
    def _digest(self) -> str:
        # Rounded, since the last bits may differ from one kind of node to another.
        one_body = np.round(self.one_body.astype(complex), 12) + 0.0
        model, interaction = self.model, self.model.interaction
        named: tuple[Any, ...] = list(map(float, interaction.U)), interaction.W
        named += self.method.basis, self.momentum
        if interaction.rest or model.cell.flips:
            # These enter with the phases of K, so that is named too.
            K = int(self.pattern.momenta[self.K_indices[0], 0])
            named += interaction.rest, model.cell.flips, model.twist, model.lattice.rows, K
        return digest(one_body.tobytes() + repr(named).encode())

    def random_numbers(self, block: Block, stream: int = 0) -> np.random.Generator:
        """A generator seeded by the block and the rank, whatever was solved before."""
        names = self.K_indices[0], *block.charges.numbers, block.momentum, block.parity + 1
        return np.random.default_rng([self.solver.seed, *map(int, names), block.comm.rank, stream])


def energy_tolerance(model: Model, solver: Solver) -> float:
    """The error allowed in an energy per site: `tolerance` times the model's energy scale.

    Where that scale is above 1, a loose tolerance holds in the job's own units too.
    """
    in_job_units = solver.tolerance / (model.energy_scale * model.unit)
    return model.energy_scale * min(solver.tolerance, max(in_job_units, Solver().tolerance))
