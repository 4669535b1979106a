"""The quantities that observables are made of. Each docstring tells what its value is.

Every kind of state can give every quantity: ground states, exact and sampled thermal states, and
the shortcuts without interaction or hopping, which leave what they can't give to the others.

In O(q) = Σ_r exp(i q·r) O_r, r runs over the cells of each cluster, by the rule of
`model.placement`, and q over the cluster's own momenta.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcclust.model.fermions import FermionOperator

Operators = tuple[FermionOperator, ...]


@dataclass(frozen=True)
class Means:
    """[operator]: the complex expectation value of Σ_r O_r, per cell."""

    operators: Operators


@dataclass(frozen=True)
class Occupations:
    """[momentum]: the particles with each of the lattice's momenta."""


@dataclass(frozen=True)
class DensityMatrices:
    """[momentum, spin, a, spin, b]: ⟨c†_{k,σ,a} c_{k,σ',b}⟩."""


@dataclass(frozen=True)
class SiteDensities:
    """[cell of the lattice, site]: ⟨n⟩."""


@dataclass(frozen=True)
class StructureFactors:
    """[(Sᶻ, n), q]: Σ_a (⟨O_a(q)† O_a(q)⟩ - |⟨O_a(q)⟩|²), summed over the whole lattice.

    Here q runs over all the lattice's momenta, and O_a is the density on site a of the cell.
    """


@dataclass(frozen=True)
class Green:
    """The `GreenValues` at frequencies z that are measured from μ.

    `resolution` is the least distance from the real axis at which G must be accurate.
    """

    z: tuple[complex, ...]
    resolution: float
    is_whole: bool = False


class GreenValues(NamedTuple):
    """G_ab(k, z) = ⟨⟨c_ka; c†_kb⟩⟩ as [momentum, z, a, b], or its diagonal unless it `is_whole`.

    The index a counts sites, for the up spin. If Sᶻ isn't conserved, it is 2 × site + spin.
    `energies` are the z + μ, less the up spin's energy in a field that isn't part of the model.
    """

    values: np.ndarray
    energies: np.ndarray


@dataclass(frozen=True)
class Response:
    """[operator, q, z]: Σ_nm p_n |⟨m|O(q) - ⟨O(q)⟩|n⟩|² / (z - E_m + E_n), per cell.

    With `only_sum`, the sum over the operators may be shared among them in any way.
    """

    operators: Operators
    z: tuple[complex, ...]
    only_sum: bool = False

    @property
    def resolution(self) -> float:
        return min(z.imag for z in self.z)


@dataclass(frozen=True)
class Kubo:
    """The `KuboSums` of operators that keep Sᶻ if H does. Unless `every_q`, only q = 0 is taken."""

    operators: Operators
    z: tuple[complex, ...]
    resolution: float
    every_q: bool = False


class KuboSums(NamedTuple):
    """Sums over pairs of levels, per cell, with the weights W = p_n |⟨m|O(q)|n⟩|².

    With Δ = E_m - E_n, the kernel K = tanh(Δ/2T) / Δ turns p_n + p_m into (p_n - p_m) / Δ.

    Attributes:
        spectrum: [operator, q, z]: Σ W K / (z - Δ), over Δ ≠ 0.
        inelastic: [operator, q]: Σ W K, over Δ ≠ 0.
        elastic: [operator, q]: Σ W over Δ = 0, less each supercluster's own |⟨O(q)⟩|².
        doubt: [operator, q]: how much W may be on the wrong side of that split. Random vectors
            tell a small Δ from 0 only within the `resolution`.
    """

    spectrum: np.ndarray
    inelastic: np.ndarray
    elastic: np.ndarray
    doubt: np.ndarray


Quantity = (
    Means
    | Occupations
    | DensityMatrices
    | SiteDensities
    | StructureFactors
    | Green
    | Response
    | Kubo
)


def broadened(values: np.ndarray) -> np.ndarray:
    """-Im G / π: at z = ω + iη, a Lorentzian of half-width η on each pole."""
    return np.asarray(values.imag / -np.pi + 0.0)


def pair_channels(count: int) -> np.ndarray:
    """[channel, a]: the combinations O_a + O_b and O_a + i O_b, for each pair a < b."""
    unit = np.eye(count)
    pairs = [
        unit[a] + w * unit[b] for a in range(count) for b in range(a + 1, count) for w in (1, 1j)
    ]
    return np.array(pairs).reshape(-1, count)


def from_channels(diagonal: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """M_ab = ⟨O_a† X O_b⟩ as [..., a, b], from ⟨O† X O⟩ of each O_a and of the `pair_channels`.

    Both arguments have their channels along the first axis.
    """
    a, b = np.triu_indices(len(diagonal), 1)
    even, odd = (pairs[phase::2] - diagonal[a] - diagonal[b] for phase in (0, 1))
    matrices = np.zeros((len(diagonal), *diagonal.shape), complex)
    matrices[np.diag_indices(len(diagonal))] = diagonal
    matrices[a, b], matrices[b, a] = (even - 1j * odd) / 2, (even + 1j * odd) / 2
    return np.moveaxis(matrices, (0, 1), (-2, -1))
