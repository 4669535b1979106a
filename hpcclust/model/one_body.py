"""The one-body part of a supercluster's Hamiltonian, on its orbitals.

Arrays begin with a spin axis, which has one entry if both spins move alike. So [0] is always the
up spin, and [-1] the down spin. They leave out the terms that flip the spin, which
`flip_matrices` has, and `spinor_matrices` has all of them together.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from hpcclust.model.cell import Bond, Cell
from hpcclust.model.definition import Model, PotentialWave
from hpcclust.model.superclusters import Pattern
from hpcclust.model.torus import Torus

_FEW_MOMENTA = 64


def bloch_matrices(model: Model, momenta: np.ndarray) -> np.ndarray:
    """[spin, ..., a, b]: h_ab(k) at these momenta of the lattice."""
    if momenta.size > _FEW_MOMENTA:
        return model.cell.bloch(model.lattice.wave_vectors(momenta, model.twist))
    cached = _few_bloch_matrices(model.cell, model.lattice, model.twist, tuple(momenta.flat))
    return cached.reshape(len(cached), *momenta.shape, *cached.shape[-2:]).copy()


@lru_cache(maxsize=64)
def _few_bloch_matrices(
    cell: Cell, L: Torus, twist: tuple[float, ...], momenta: tuple[int, ...]
) -> np.ndarray:
    """Cached, since a scan of U asks for the same matrices at every point."""
    return cell.bloch(L.wave_vectors(np.array(momenta, np.int64), twist))


def one_body_matrices(model: Model, pattern: Pattern, K_indices: np.ndarray) -> np.ndarray:
    """[spin, K, i, j]: the coefficient of c†_i c_j, potential included. Real where it can be."""
    matrices = hopping_matrices(model, pattern, K_indices)
    return matrices + potential_matrix(model, pattern) if model.potential else matrices


def hopping_matrices(model: Model, pattern: Pattern, K_indices: np.ndarray) -> np.ndarray:
    """[spin, K, i, j]: the cell's hoppings and site energies alone."""
    if model.open_ends:
        return _with_open_ends(model.cell.spins, pattern)
    return _on_orbitals(model, pattern, bloch_matrices(model, pattern.momenta[K_indices]))


def flip_matrices(model: Model, pattern: Pattern, K_indices: np.ndarray) -> np.ndarray:
    """[K, i, j]: the coefficient of c†_i↑ c_j↓."""
    if model.open_ends:
        return _with_open_ends((model.cell.flips,), pattern)[0]
    k = model.lattice.wave_vectors(pattern.momenta[K_indices], model.twist)
    return _on_orbitals(model, pattern, model.cell.flip_bloch(k)[None])[0]


def spinor_matrices(model: Model, pattern: Pattern, K_indices: np.ndarray) -> np.ndarray:
    """[K, spin and i, spin and j]: the whole one-body part, with the up spin's orbitals first."""
    spins = one_body_matrices(model, pattern, K_indices)
    return as_spinors(spins, flip_matrices(model, pattern, K_indices))


def as_spinors(spins: np.ndarray, flips: np.ndarray) -> np.ndarray:
    """The matrices [spin, ..., i, j] and the flips [..., i, j], as matrices of twice the size."""
    return np.block([[spins[0], flips], [flips.conj().swapaxes(-1, -2), spins[-1]]])


def _with_open_ends(spins: tuple[tuple[Bond, ...], ...], pattern: Pattern) -> np.ndarray:
    on_sites = np.array([site_matrix(bonds, pattern) for bonds in spins])
    return np.asarray((pattern.to_sites @ on_sites @ pattern.to_sites.conj().T)[:, None])


def _on_orbitals(model: Model, pattern: Pattern, blocks: np.ndarray) -> np.ndarray:
    """[spin, K, i, j], from the blocks [spin, K, slot, a, b] on its diagonal."""
    if np.iscomplexobj(blocks):
        blocks = without_rounding(blocks, 4e-16 * model.cell.band_edge)
    matrices = np.zeros((*blocks.shape[:2], pattern.orbitals, pattern.orbitals), blocks.dtype)
    orbitals = np.arange(pattern.orbitals).reshape(pattern.slots, -1)
    matrices[:, :, orbitals[:, :, None], orbitals[:, None, :]] = blocks
    return matrices


def potential_matrix(model: Model, pattern: Pattern) -> np.ndarray:
    """[i, j]: the potential's coefficient of c†_i c_j, the same for both spins and every K."""
    orbitals = np.arange(pattern.orbitals).reshape(pattern.slots, -1)
    matrix = np.zeros((pattern.orbitals, pattern.orbitals), complex)
    for wave, partners in zip(model.potential, pattern.partners, strict=True):
        matrix[orbitals[partners], orbitals] += wave_amplitudes(model, wave)
    matrix = matrix + matrix.conj().T
    return matrix if matrix.imag.any() else matrix.real


def wave_amplitudes(model: Model, wave: PotentialWave) -> np.ndarray:
    """[site]: the coefficient (V/2) exp(iφ + 2πi β·position) of exp(2πi β·r) n_{r,site}."""
    turns = np.array(model.cell.positions) @ np.array(wave.beta, float)
    return wave.V / 2 * without_rounding(np.exp(1j * (wave.phi + 2 * np.pi * turns)), 1e-15)


def site_matrix(bonds: tuple[Bond, ...], pattern: Pattern) -> np.ndarray:
    """[site, site] of one cluster in real space: the sum of the bonds that join two sites."""
    size = pattern.Nc.cells * pattern.cell_sites
    matrix = np.zeros((size, size), complex)
    for (_, a, b, value), starts, ends in _placed(bonds, pattern.Nc, pattern.open_ends):
        matrix[starts * pattern.cell_sites + a, ends * pattern.cell_sites + b] += value
    return matrix if matrix.imag.any() else matrix.real


def without_rounding(values: np.ndarray, noise: float | None = None) -> np.ndarray:
    """The values with real and imaginary parts up to `noise` set to 0; a real array if possible."""
    if noise is None:
        noise = 4e-16 * len(values) * np.abs(values).max()
    real, imaginary = (np.where(abs(part) > noise, part, 0) for part in (values.real, values.imag))
    return real + 1j * imaginary if imaginary.any() else real


def _placed(
    bonds: tuple[Bond, ...], torus: Torus, open_ends: bool
) -> Iterator[tuple[Bond, np.ndarray, np.ndarray]]:
    """Each bond, with the cells that it starts and ends in."""
    cells, starts = torus.real_space, np.arange(torus.cells)
    places, sides = cells.vectors(starts), np.array(cells.shape)[:, None]
    for bond in bonds:
        ends = places + np.array(bond.R)[:, None]
        kept = np.all((ends >= 0) & (ends < sides), axis=0) | (not open_ends)
        yield bond, starts[kept], cells.index(ends)[kept]
