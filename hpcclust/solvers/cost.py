"""How to solve a sector, and the time and memory that it takes. Nothing here allocates a vector.

The constants were fitted on the machine of docs/performance.md. Choices and shards depend on them,
but not on the machine at hand. A *product* is one application of H to a vector.
"""

import importlib.util
import math
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from typing import Literal

import numpy as np

from hpcclust.errors import InputError
from hpcclust.extras import install_command
from hpcclust.hamiltonian.basis import site_basis
from hpcclust.hamiltonian.halo import buffer_size
from hpcclust.job import Solver
from hpcclust.model.bounds import stiffness
from hpcclust.model.charges import Charges
from hpcclust.model.definition import Model
from hpcclust.model.fermions import UP, FermionOperator
from hpcclust.model.interaction import Interaction
from hpcclust.model.one_body import one_body_matrices, wave_amplitudes
from hpcclust.model.superclusters import Pattern
from hpcclust.solvers.krylov import SUBSPACE, WHOLE_SUBSPACE
from hpcclust.solvers.limits import TINY

# Beyond this `stiffness`, the gaps are so narrow that the iterations start in another way.
STIFF = 9
# Beyond this stiffness, the error of single precision would come near the gaps.
MOST_ROUGH_STIFFNESS = 100
_ARPACK_VECTORS = 12
PROGRAM_BYTES = 70 * 2**20
_KRYLOV_LIBRARY_BYTES = 150 * 2**20
_BYTES_A_SECOND, _SECONDS_A_MESSAGE = 5e9, 2e-6


@dataclass(frozen=True, slots=True)
class Method:
    """One way to solve a sector's blocks, and what it costs on a typical one of them."""

    basis: Literal["momentum", "site"]
    matrix: str  # dense, assembled or shell
    blocks: int  # how many total momenta there are
    halves: int  # 2 if spin flip splits each momentum on one rank
    dimension: int  # states of one total momentum
    planes: int  # 2 if complex
    terms: float  # passes of the kernel over a plane
    hops: float  # entries in a row of the one-spin factors, summed over the factors
    entries: float  # entries in a row of the assembled matrix
    rows: int  # one-spin states, of the spin that has more
    products: float  # products needed to converge one level
    vectors: int = 5  # vectors that the solver keeps
    is_rough: bool = True  # most products are in single precision

    def product_seconds(self, ranks: int = 1) -> float:
        """The time of one product on all states of one momentum, with its vector operations."""
        numbers = self.dimension * self.planes / ranks
        if self.matrix == "assembled":
            seconds = numbers * (7 + 1.7 * self.entries * self.planes) * 1e-9
        else:
            tile = 8 * self.dimension / self.blocks
            beyond_cache = 1 + min(1.0, max(0.0, math.log10(tile / 1e5 + 1e-9) / 3))
            # A tile's rows and columns are padded to whole vectors.
            padding = (1 + 4 * self.blocks / self.rows) ** 2
            kernel = padding * (0.5 * self.terms + 0.07 * self.hops)
            seconds = numbers * (3.5 + kernel * (1 if self.is_rough else 1.7)) * beyond_cache * 1e-9
        if ranks > 1:
            messages = self.blocks * min(ranks - 1, 8 + self.traffic(ranks) / 8 / self.rows)
            seconds += self.traffic(ranks) / _BYTES_A_SECOND + messages * _SECONDS_A_MESSAGE
            seconds += 2e-5 * math.log2(ranks)
        return seconds + 2e-5 * self.halves

    def traffic(self, ranks: int) -> float:
        """Bytes that a rank of a group receives in one product."""
        share = min(1.0, self.hops / 2 / ranks) * (1 - 1 / ranks)
        return (4 if self.is_rough else 8) * self.planes * self.dimension * share

    def seconds(self, levels: float = 1.0, ranks: int = 1) -> float:
        """The time to find this many levels of one total momentum."""
        if self.matrix == "dense":
            return self.halves * dense_seconds(self.dimension / self.halves, self.planes)
        setup = 2.5e-3 * self.halves + 2e-8 * self.rows * self.hops
        if self.matrix == "assembled":
            setup += 1.3e-7 * self.dimension * self.planes * self.entries / ranks
        return setup + levels * self.products * self.product_seconds(ranks)

    def memory(self, levels: int = 1, ranks: int = 1) -> int:
        """The peak bytes on each rank, while `levels` vectors of one block are kept."""
        flipped = self.halves == 2 and ranks == 1
        states = -(-self.dimension // (2 if flipped else ranks))
        if self.matrix == "dense":
            return self.dense_memory(1)
        numbers = states * self.planes
        total = 8 * states + 8 * numbers * (self.vectors + (levels - 1) * self.planes)
        if self.matrix == "assembled":
            total += 44 * numbers * math.ceil(self.entries * self.planes)
        else:
            total += 8 * numbers * (3 if flipped else 2)
            total += 8 * self.planes * buffer_size(states, self.dimension) * (ranks > 1)
        tables = self.rows * (400 + 14 * math.ceil(self.hops))
        return PROGRAM_BYTES + _KRYLOV_LIBRARY_BYTES + total + tables

    def dense_memory(self, factor: float) -> int:
        """Bytes for the program, and `factor` times a matrix, its eigenvectors and workspace."""
        return PROGRAM_BYTES + int(40 * factor) * self.planes * (self.dimension // self.halves) ** 2


def dense_seconds(dimension: float, planes: int) -> float:
    """The time that LAPACK takes to diagonalise one matrix."""
    return 1e-6 + planes * (1e-7 * dimension**2 + planes * 2e-10 * dimension**3)


def backend_for(solver: Solver) -> str:
    """The eigensolver library that these settings lead to: "slepc" or "scipy"."""
    if solver.eigensolver != "auto" and (solver.backend == "scipy" or not _slepc_is_installed()):
        cure = "leave out backend=scipy" if _slepc_is_installed() else install_command("slepc4py")
        raise InputError(f"eigensolver={solver.eigensolver} needs SLEPc: {cure}")
    if solver.backend == "slepc" and not _slepc_is_installed():
        raise InputError(
            "backend=slepc needs slepc4py, which is not installed. backend=scipy works without "
            f"it. To install it: make install, or {install_command('slepc4py')}"
        )
    return "slepc" if solver.backend != "scipy" and _slepc_is_installed() else "scipy"


def solver_columns(solver: Solver) -> dict[str, str]:
    """What a row says of these settings. It names the eigensolver only if the job chose one."""
    chosen = {} if solver.eigensolver == "auto" else {"eigensolver": solver.eigensolver}
    return {"backend": backend_for(solver), **chosen}


@cache
def _slepc_is_installed() -> bool:
    return all(importlib.util.find_spec(name) for name in ("petsc4py", "slepc4py"))


def choose_method(
    model: Model, pattern: Pattern, K_index: int, charges: Charges, solver: Solver
) -> Method:
    """The cheapest of the methods that the job allows. Tiny blocks go to LAPACK."""
    halves = 2 if solver.symmetries and model.has_su2 and charges.is_balanced else 1
    if model.open_ends:
        solver = replace(solver, basis="site")
    method = _momentum_method(pattern, charges, halves, _planes(model), bool(model.interaction.W))
    if solver.basis != "site" and _is_tiny(method, solver):
        return method
    products, stiff = _products(model, pattern), stiffness(model)
    method = _with_other_terms(replace(method, products=products), model, pattern, charges)
    options = [method] if solver.basis != "site" else []
    if solver.basis != "momentum":
        site = _site_method(model, pattern, K_index, charges, halves)
        site = _with_other_terms(site, model, pattern, charges)
        # The preconditioner misses the hopping here, and with all momenta mixed the gap is smaller.
        plain = 6 * max(6, pattern.orbitals) * min(8, math.sqrt(0.9 + stiff / 40))
        options.append(replace(site, products=plain * method.blocks**0.25))
        if solver.basis == "site" and _is_tiny(options[0], solver):
            return options[0]
    matrices = ("shell", "assembled") if solver.matrix == "auto" else (solver.matrix,)
    if solver.eigensolver == "krylov-schur":
        options = [replace(m, products=4 * m.products, vectors=WHOLE_SUBSPACE + 3) for m in options]
    elif not solver.symmetries:  # Krylov–Schur then does all the work on a filter of H
        options = [replace(m, products=3 * m.products, vectors=SUBSPACE + 6) for m in options]
    elif backend_for(solver) == "scipy":
        options = [replace(option, vectors=_ARPACK_VECTORS) for option in options]
    if not solver.symmetries or stiff >= MOST_ROUGH_STIFFNESS:
        options = [replace(option, is_rough=False) for option in options]
    methods = [replace(option, matrix=matrix) for option in options for matrix in matrices]
    return min(methods, key=_price)


def _products(model: Model, pattern: Pattern) -> float:
    """The products that one level takes in the momentum basis. They grow with H's off-diagonal.

    The hopping is diagonal there only if the cell has one site.
    """
    others = model.potential_scale + model.cell.hopping * 2 * (model.cell.sites > 1)
    others += max((abs(bond.value) for bond in model.cell.flips), default=0.0)
    off_diagonal = (model.interaction.scale + 3 * others) / model.energy_scale
    crowding = math.sqrt(max(6, pattern.orbitals) / 12) * (1.25 if model.cell.axes > 1 else 1)
    return crowding * min(800, 14 + 8 * off_diagonal)


def _price(method: Method) -> float:
    """A sector's time. Past a gibibyte memory counts too, since it limits the Nc within reach."""
    seconds = method.seconds(0.5 + 0.5 / method.blocks) * method.blocks
    return seconds * math.sqrt(max(1.0, method.memory() / 2**30))


def dense_method(model: Model, pattern: Pattern, charges: Charges, solver: Solver) -> Method:
    """The method for whole spectra: dense, in the momentum basis unless the job asks for sites."""
    chosen = solver if solver.basis == "site" else replace(solver, basis="momentum")
    method = choose_method(model, pattern, 0, charges, chosen)
    return replace(method, matrix="dense")


def _is_tiny(method: Method, solver: Solver) -> bool:
    return solver.matrix == "auto" and method.dimension <= TINY * method.halves


def _planes(model: Model) -> int:
    """2 if H is complex in the momentum basis, as h_ab(k) nearly always is for a ≠ b."""
    phases = (np.iscomplexobj(wave_amplitudes(model, wave)) for wave in model.potential)
    is_real = not model.cell.flips and model.interaction.is_real_in_momenta
    return 2 if model.cell.sites > 1 or any(phases) or not is_real else 1


@lru_cache(maxsize=4096)
def _momentum_method(
    pattern: Pattern, charges: Charges, halves: int, planes: int, has_neighbours: bool
) -> Method:
    orbitals, blocks, size = pattern.orbitals, pattern.conserved.order, pattern.Nc.cells
    transfers = orbitals - orbitals // size
    one_spin = orbitals * (2 * len(pattern.potential_momenta) + pattern.cell_sites - 1)
    ups, downs = _hop_chances(orbitals, charges)
    reach = pattern.cell_sites if has_neighbours else 1
    scattering = has_neighbours * transfers * size**2 * reach * (ups**2 + downs**2) / 4
    return Method(
        "momentum",
        "dense",
        blocks,
        halves,
        dimension=-(-charges.states(orbitals) // blocks),
        planes=planes,
        terms=transfers * (planes if reach > 1 else 1) + 2 * planes * bool(one_spin or scattering),
        hops=transfers * size * (ups + reach * downs)
        + planes * (one_spin * (ups + downs) + scattering),
        entries=1
        + transfers * size**2 * reach * ups * downs
        + one_spin * (ups + downs)
        + scattering,
        rows=_rows(orbitals, charges),
        products=0,
    )


def _site_method(
    model: Model, pattern: Pattern, K_index: int, charges: Charges, halves: int
) -> Method:
    orbitals = pattern.orbitals
    free = replace(model, interaction=Interaction((0.0,) * model.cell.sites))
    bonds, planes = _site_bonds(free, pattern, K_index)
    planes = 2 if model.cell.flips or _term_counts(model.interaction.rest)[1] else planes
    hops = bonds * sum(_hop_chances(orbitals, charges))
    return Method(
        "site",
        "dense",
        blocks=1,
        halves=halves,
        dimension=charges.states(orbitals),
        planes=planes,
        terms=2 * planes,
        hops=hops,
        entries=1 + hops,
        rows=_rows(orbitals, charges),
        products=0,
    )


@lru_cache(maxsize=256)
def _site_bonds(model: Model, pattern: Pattern, K_index: int) -> tuple[int, int]:
    """How many hops the site basis has, a complex one counting twice, and their planes."""
    in_momenta = one_body_matrices(model, pattern, np.array([K_index]))[0, 0]
    hops = site_basis(pattern, in_momenta).matrix(in_momenta)
    np.fill_diagonal(hops, 0)
    return np.count_nonzero(hops.real) + np.count_nonzero(hops.imag), 1 + bool(hops.imag.any())


def _with_other_terms(method: Method, model: Model, pattern: Pattern, charges: Charges) -> Method:
    """The method with the rough cost of the terms that have no fast form, and of spin flips."""
    if not (model.interaction.rest or model.cell.flips):
        return method
    densities, moving, one_spin = _term_counts(model.interaction.rest)
    chance, size = max(_hop_chances(pattern.orbitals, charges)), pattern.Nc.cells
    terms = moving * pattern.slots + 2 * pattern.orbitals * bool(model.cell.flips)
    each, own = chance * pattern.cell_sites, 0.0
    if method.basis == "momentum":
        terms += densities * pattern.slots
        each, own = each * (size if densities + moving else 1), one_spin * size**3 * chance**2 / 4
    return replace(
        method,
        terms=method.terms + terms * method.planes,
        hops=method.hops + method.planes * (2 * terms * each + own),
        entries=method.entries + terms * each**2 + own,
    )


@lru_cache(maxsize=64)
def _term_counts(rest: FermionOperator) -> tuple[int, int, int]:
    """How many up-spin parts its two-spin products have: densities, then others. Last, whether
    any product acts on one spin alone."""
    densities, others, one_spin = set[object](), set[object](), False
    for product in rest.products:
        up = tuple(tuple(place for place in own if place.spin == UP) for own in product[:2])
        if len(up[0] + up[1]) in (0, len(product.places)):
            one_spin = True
        else:
            (densities if product.created == product.removed else others).add(up)
    return len(densities), len(others), one_spin


def _rows(orbitals: int, charges: Charges) -> int:
    """The states of one spin: of the spin that has more."""
    by_spin = zip(*charges.splits(orbitals), strict=True)
    return max(sum(math.comb(orbitals, n) for n in numbers) for numbers in by_spin)


def _hop_chances(orbitals: int, charges: Charges) -> list[float]:
    """For each spin, the chance that one given orbital is full and another is empty."""
    splits = charges.splits(orbitals)
    return [
        n * (orbitals - n) / max(1, orbitals * (orbitals - 1)) for n in splits[len(splits) // 2]
    ]
