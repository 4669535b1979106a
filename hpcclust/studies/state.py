"""One ground state as a vector, with its basis and its Hamiltonian, for a user's own operators."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from hpcclust.errors import InputError
from hpcclust.hamiltonian.assembly import sparse_matrix
from hpcclust.hamiltonian.basis import Basis
from hpcclust.hamiltonian.block import Block
from hpcclust.hamiltonian.operators import Operator, on_each_spin, within
from hpcclust.hamiltonian.spin import Strings
from hpcclust.job import Point, Solver
from hpcclust.jobfile import job_settings, read_job
from hpcclust.jobfile.geometry import on_axes
from hpcclust.jobfile.keys import ENSEMBLES, SPINS
from hpcclust.jobfile.points import check_spins, fixed_spins
from hpcclust.jobfile.values import MOST_SITES, BadValue, by_axis, whole
from hpcclust.machine import rank_share, spell_bytes
from hpcclust.measuring.sector import ground_manifold
from hpcclust.model.charges import Charges
from hpcclust.model.definition import Model
from hpcclust.model.momenta import no_momentum
from hpcclust.model.superclusters import partition
from hpcclust.parallel import SOLO
from hpcclust.solvers.levels import Level
from hpcclust.solvers.maps import from_planes, to_planes
from hpcclust.solvers.problem import Problem
from hpcclust.solvers.threads import blas_threads
from hpcclust.tasks.calculation import Calculation

# Beyond this many states, H is applied without being stored.
_LARGEST_STORED = 100_000


class _OnSites(Problem):
    """The whole sector in one block, on sites that keep their own phases."""

    def blocks(self, charges: Charges, momentum: int) -> list[Block]:
        return [Block(self.basis.conserved, charges, momentum)]


class GroundState:
    """The lowest state with N↑ and N↓ particles, on the sites of a lattice or a supercluster.

    Attributes:
        energy: The total energy, with the field's term.
        vector: The normalised state, with an entry for each state of `basis`.
        vectors: [copy, state]: every ground state, if it is degenerate. `vector` is the first.
        up, down: N↑ and N↓, or None if Sᶻ isn't conserved.
        sites: The number of sites. In their order, the site within a cell changes fastest, and
            then the cell along the last axis.
    """

    def __init__(self, problem: Problem, levels: list[Level], h: float) -> None:
        self._problem, self._block, model = problem, levels[0].block, problem.model
        charges, self.sites = self._block.charges, problem.pattern.orbitals
        self.up = charges.up
        self.down = None if charges.up is None else charges.particles - charges.up
        self._zeeman = -h * charges.spin
        self.energy = (min(level.energy for level in levels) + self._zeeman) * model.unit
        self.vectors = np.array([level.vector for level in levels])
        self.vector = self.vectors[0]

    @cached_property
    def basis(self) -> np.ndarray:
        """[spin, state, site]: the occupations, 0 or 1, with the up spin first.

        A state is Π c†_i↑ Π c†_j↓ |0⟩, with i and j rising from left to right.
        """
        ups, downs = (
            own.occupations.astype(np.int8) for own in (self._block.ups, self._block.downs)
        )
        table = self._block.tabulate(
            lambda u, d: np.stack(np.broadcast_arrays(ups[u, None], downs[d]), 2)
        )
        return np.ascontiguousarray(table.swapaxes(0, 1))

    @cached_property
    def positions(self) -> np.ndarray:
        """[site, axis]: each site's Cartesian position, within its cluster."""
        pattern, cell = self._problem.pattern, self._problem.model.cell
        cells = pattern.Nc.real_space.vectors(np.arange(pattern.Nc.cells)).T
        places = (cells[:, None] + np.array(cell.positions)).reshape(-1, cell.axes)
        return np.tile(places @ np.array(cell.vectors), (pattern.clusters, 1))

    @cached_property
    def momenta(self) -> np.ndarray:
        """[orbital, axis]: each orbital's momentum, in radians per cell.

        An orbital is a momentum and a site of the cell.
        """
        problem, model = self._problem, self._problem.model
        own = problem.pattern.momenta[problem.K_indices[0]]
        return np.repeat(model.lattice.wave_vectors(own, model.twist).T, model.cell.sites, axis=0)

    @cached_property
    def fourier(self) -> np.ndarray:
        """[orbital, site]: c†_orbital = Σ fourier[orbital, site] c†_site."""
        return np.asarray(self._problem.pattern.to_sites.conj())

    @cached_property
    def hamiltonian(self) -> LinearOperator:
        """H on the states of `basis`, in the job's units."""
        operator, unit = self._problem.hamiltonian(self._block), self._problem.model.unit
        product = _product(operator, self._problem.threads)

        def apply(vector: np.ndarray) -> np.ndarray:
            return unit * (product(vector.ravel()) + self._zeeman * vector.ravel())

        size, kind = self._block.dimension, complex if operator.is_complex else float
        return LinearOperator((size, size), apply, apply, dtype=kind)

    def operator(
        self, up: ArrayLike | None = None, down: ArrayLike | None = None
    ) -> LinearOperator:
        """Σ_ij up[i, j] c†_i↑ c_j↑ + down[i, j] c†_i↓ c_j↓. Multiply these for more particles."""
        matrices = [self._checked(given) for given in (up, down)]
        forward, adjoint = (
            _product(
                within(self._block, on_each_spin(*map(Strings.of_matrix, own))),
                self._problem.threads,
            )
            for own in (matrices, [matrix.conj().T for matrix in matrices])
        )
        shape, kind = (self._block.dimension,) * 2, np.result_type(*matrices)
        return LinearOperator(
            shape, lambda v: forward(v.ravel()), lambda v: adjoint(v.ravel()), dtype=kind
        )

    def expectation(self, operator: Any) -> complex:
        """The expectation value of an operator, averaged over a degenerate ground state.

        The operator is a matrix or a LinearOperator on `vector`, or the diagonal of one.
        """
        is_diagonal, states = np.ndim(operator) == 1, len(self.vector)
        if np.shape(operator) not in ((states,), (states, states)):
            raise InputError(
                f"an operator must act on the {states:,} states of `basis`, and this one has the "
                f"shape {np.shape(operator)}. `operator` makes one from a matrix over the sites"
            )
        products = (operator * v if is_diagonal else operator @ v for v in self.vectors)
        return np.mean(list(map(np.vdot, self.vectors, products))).item()

    def __repr__(self) -> str:
        particles = f"{self.up} up and {self.down} down"
        if self.up is None:
            particles = f"{self._block.charges.particles} particles"
        return (
            f"<GroundState: energy {self.energy:.10g}, {particles} on "
            f"{self.sites} sites, {len(self.vector):,} states, degeneracy {len(self.vectors)}>"
        )

    def _checked(self, given: Any) -> np.ndarray:
        if given is None:
            return np.zeros((self.sites, self.sites))
        matrix = np.asarray(given.toarray() if hasattr(given, "toarray") else given)
        if matrix.shape != (self.sites, self.sites) or matrix.dtype.kind not in "biufc":
            raise InputError(
                f"an operator needs a {self.sites} x {self.sites} matrix of numbers, with a row "
                f"for each site, not one of shape {matrix.shape}"
            )
        return matrix * 1.0


def find_ground_state(keys: Mapping[str, Any], K: Any) -> GroundState:
    """The ground state of the supercluster that holds the lattice's momentum of index K."""
    point, solver, numbers = _read(keys)
    model, parts = point.model, partition(point.model)
    calculation = Calculation(model, point.labels, solver)
    pattern, K_index = parts.locate(parts.supercluster_of[_momentum(K, model)])
    given = next((key for key in ENSEMBLES if key in numbers), None)
    amount, where = numbers[given][0] if given else 1.0, calculation.describe(pattern)
    up, down = fixed_spins(numbers, given, amount, pattern.orbitals, where)
    check_spins(numbers, model)
    charges = Charges(up + down, up if model.conserves_spin else None)
    method = calculation.method(pattern, K_index, charges)
    memory, cores = rank_share(SOLO)
    on_sites = Basis(pattern, no_momentum(pattern.orbitals), pattern.to_sites)
    where_and_how = np.array([K_index]), solver, method, SOLO, cores
    problem = _OnSites(model, pattern, *where_and_how, given_basis=on_sites)
    is_complex = any(np.iscomplexobj(problem.basis.matrix(h)) for h in problem.one_body[:, 0])
    needed = replace(method, halves=1, planes=max(method.planes, 1 + is_complex)).memory(2)
    if needed > (limit := solver.memory or memory):
        raise InputError(
            f"{where} has {method.dimension:,} states, whose vectors need {spell_bytes(needed)}, "
            f"and the limit is {spell_bytes(limit)}. `levels` needs far less for energies alone"
        )
    with blas_threads(cores):
        levels = [level for _, level in ground_manifold(lambda _: problem, [charges])]
    if len(levels) > 1:
        warnings.warn(
            f"the ground state has {len(levels)} copies. `vector` is any one of them, "
            "`vectors` has them all, and `expectation` averages over them",
            stacklevel=3,
        )
    return GroundState(problem, levels, point.h)


def _read(keys: Mapping[str, Any]) -> tuple[Point, Solver, dict[str, Any]]:
    """The point, the solver, and the keys that count particles in the supercluster."""
    settings = job_settings(None, (), "run", keys)[0]
    if refused := settings.keys() & {
        "mu",
        "T",
        "observables",
        "operators",
        "omega",
        "momentum",
        "count",
    }:
        raise InputError(
            f"ground_state doesn't take {min(refused)}: it finds one state at fixed up and down"
        )
    if settings.get("basis") == "momentum":
        raise InputError("ground_state works on sites. Its `fourier` gives operators of momenta")
    numbers = {key: settings[key] for key in (*ENSEMBLES, *SPINS) if key in settings}
    job = read_job(None, keywords={k: v for k, v in keys.items() if k.lower() not in numbers})
    if len(job.points) > 1 or any(len(numbers.get(key, ())) > 1 for key in ENSEMBLES):
        raise InputError("ground_state takes one point, and no lists")
    if job.points[0].model.L is None:
        raise InputError("ground_state needs a finite L. For any K, give L = Nc and a twist")
    for note in job.notes:
        warnings.warn(note, stacklevel=4)
    return job.points[0], replace(job.solver, basis="site"), numbers


def _momentum(K: Any, model: Model) -> int:
    try:
        j = by_axis(whole(-MOST_SITES, MOST_SITES))(K)
    except BadValue as error:
        raise InputError(f"K is the index of one of the lattice's momenta, so it {error}") from None
    return int(model.lattice.index(on_axes("K", j, model.cell.axes, 0)))


def _product(operator: Operator, threads: int) -> Callable[[np.ndarray], np.ndarray]:
    if operator.source.dimension <= _LARGEST_STORED:
        return sparse_matrix(operator).dot
    from hpcclust.hamiltonian.shell import Shell

    planes = operator.planes
    shell = Shell(operator, planes=planes, threads=threads)

    def product(vector: np.ndarray) -> np.ndarray:
        if planes == 1 and np.iscomplexobj(vector):
            return product(vector.real) + 1j * product(vector.imag)
        parts = to_planes(vector, planes).astype(float, copy=False)
        result = np.zeros_like(parts)
        shell.step(parts, result, 1.0, 0.0, 0.0)
        return from_planes(result, planes)

    return product
