"""Bounds on a supercluster's energies that need no solve. A *floor* is a strict lower bound."""

import math
from collections.abc import Sequence
from functools import cache, lru_cache

import numpy as np

from hpcclust.model.charges import Charges
from hpcclust.model.definition import Model
from hpcclust.model.fermions import Place
from hpcclust.model.interaction import Interaction
from hpcclust.model.momenta import MomentumGroup
from hpcclust.model.one_body import bloch_matrices, one_body_matrices, spinor_matrices
from hpcclust.model.placement import Densities, lies_inside, on_sites, site_amplitudes
from hpcclust.model.superclusters import Pattern


def rounding_error(model: Model) -> float:
    """What double precision leaves uncertain in an energy per site."""
    one_body = 2 * model.cell.band_edge + 2 * sum(abs(wave.V) for wave in model.potential)
    return 4e-15 * (model.interaction.per_site + one_body)


def tie_width(model: Model) -> float:
    """Two energies of a supercluster that differ by less than this count as equal."""
    return 1e-10 * model.energy_scale + 4 * rounding_error(model)


def screening_margin(model: Model) -> float:
    """Blocks within this energy above the best level so far are solved too, so no tie is lost."""
    return 100 * tie_width(model)


def stiffness(model: Model) -> float:
    """The interaction, or 2V, over the hopping; 0 without one. It slows iterations down."""
    strongest = max(model.interaction.scale, 2 * model.potential_scale)
    return strongest / (model.cell.hopping or math.inf)


def spectral_width(model: Model, pattern: Pattern, K_index: int) -> float:
    """An upper bound on the width of any sector's spectrum."""
    matrices = spinor_matrices if model.cell.flips else one_body_matrices
    levels = np.linalg.eigvalsh(matrices(model, pattern, np.array([K_index])))
    # Where U is the same everywhere, at most half of the sites can change their double occupancy.
    pairs = model.interaction.per_site / (2 if model.interaction.is_plain else 1)
    pairs += model.interaction.rest.norm / model.cell.sites
    return float(pattern.orbitals * (np.ptp(levels) + pairs)) + 1e-3 * model.energy_scale


def interaction_floor(interaction: Interaction, pattern: Pattern, charges: Charges) -> float:
    """A lower bound on the interaction energy of one sector of a supercluster."""
    particles, most = charges.particles, max(map(min, charges.splits(pattern.orbitals)))
    doubles = np.arange(max(0, particles - pattern.orbitals), most + 1)
    if interaction.is_plain:
        return float((interaction.U[0] * doubles).min())
    cheapest, uniform, softest = _floor_terms(interaction, pattern)
    floors = cheapest[doubles] + uniform * particles**2 + softest * (particles + 2 * doubles)
    if all(bond.value.real >= 0 for bond in interaction.W):
        floors = np.maximum(floors, cheapest[doubles])
    return float(floors.min()) + pattern.slots * interaction.rest.floor


@lru_cache(maxsize=64)
def block_floors(model: Model, pattern: Pattern, K_index: int, charges: Charges) -> np.ndarray:
    """[total momentum]: a lower bound on the levels of each block.

    It is the least kinetic plus the least interaction energy; -inf with a potential or open ends.
    """
    conserved = pattern.conserved
    if model.potential or model.open_ends:
        return np.full(conserved.order, -np.inf)
    if charges.up is None:
        kinetic = least_spinor_sums(model, pattern, K_index, charges.particles, 1)[:, 0]
    else:
        bands = np.linalg.eigvalsh(bloch_matrices(model, pattern.momenta[K_index]))
        kinetic = least_sums(conserved, bands[0].ravel(), bands[-1].ravel(), *charges.numbers)
    floors = kinetic + interaction_floor(model.interaction, pattern, charges)
    # Rounded down, so that blocks which tie are taken in the order of their momenta.
    return np.floor(floors * 1e8 - 0.5) / 1e8


def least_spinor_sums(
    model: Model, pattern: Pattern, K_index: int, particles: int, count: int
) -> np.ndarray:
    """[total momentum, n]: the `count` lowest energies of free particles of either spin."""
    both = MomentumGroup(np.tile(pattern.conserved.of, 2), pattern.conserved.add)
    levels = levels_by_orbital(both, spinor_matrices(model, pattern, np.array([K_index]))[0])
    return lowest_fillings(both, levels, particles, count)


def levels_by_orbital(conserved: MomentumGroup, matrices: np.ndarray) -> np.ndarray:
    """[..., i]: the eigenvalues of matrices [..., i, j], each at an orbital of its momentum."""
    levels = np.einsum("...ii->...i", matrices).real.copy()
    if np.count_nonzero(matrices) > np.count_nonzero(levels):
        for momentum in range(conserved.order):
            own = np.flatnonzero(conserved.of == momentum)
            levels[..., own] = np.linalg.eigvalsh(matrices[..., own[:, None], own])
    return levels


def least_sums(
    conserved: MomentumGroup, up_levels: np.ndarray, down_levels: np.ndarray, up: int, down: int
) -> np.ndarray:
    """[total momentum]: the least energy of free particles whose levels are given by orbital."""
    ups = lowest_fillings(conserved, up_levels, up, 1)[:, 0]
    downs = lowest_fillings(conserved, down_levels, down, 1)[:, 0]
    return np.asarray((ups + downs[conserved.subtract]).min(axis=1))


def lowest_fillings(
    conserved: MomentumGroup, levels: np.ndarray, particles: int, count: int
) -> np.ndarray:
    """[total momentum, n]: the `count` lowest sums of `particles` levels, padded with inf."""
    if 2 * particles > len(levels):
        holes = lowest_fillings(conserved, -levels, len(levels) - particles, count)
        return np.asarray(levels.sum() + holes[conserved.subtract[conserved.total(conserved.of)]])
    lowest = np.full((particles + 1, conserved.order, count), np.inf)
    lowest[0, 0, 0] = 0
    for momentum, level in zip(conserved.of, levels, strict=True):
        grown = lowest[:-1, conserved.subtract[:, momentum]] + level
        if count == 1:
            np.minimum(lowest[1:], grown, out=lowest[1:])
        else:
            lowest[1:] = np.sort(np.concatenate([lowest[1:], grown], axis=2))[:, :, :count]
    return np.asarray(lowest[-1])


def energy_bounds(
    model: Model, pattern: Pattern, K_indices: np.ndarray, sectors: Sequence[Charges]
) -> tuple[np.ndarray, np.ndarray]:
    """Strict lower and upper bounds on the lowest energies of some sectors, each as [K, sector].

    The lower is the least one-body energy plus the least interaction energy. The upper is ⟨H⟩ in
    the ground state of the one-body terms that keep the spin.
    """
    splits = [charges.splits(pattern.orbitals) for charges in sectors]
    up, down = np.concatenate(splits).T
    starts = np.cumsum([0, *map(len, splits[:-1])])
    levels, modes = np.linalg.eigh(one_body_matrices(model, pattern, K_indices))
    filled = _running_sums(levels)
    free = filled[0][:, up] + filled[-1][:, down]
    trial = free + _density_energies(model, pattern, modes, up, down)
    if model.interaction.rest:
        trial += _rest_energies(model, pattern, K_indices, modes, (up, down))
    least = np.minimum.reduceat(free, starts, axis=1)
    if model.cell.flips:
        spinors = _running_sums(np.linalg.eigvalsh(spinor_matrices(model, pattern, K_indices)))
        least = spinors[:, [charges.particles for charges in sectors]]
    floors = [interaction_floor(model.interaction, pattern, charges) for charges in sectors]
    return least + floors, np.minimum.reduceat(trial, starts, axis=1)


def _density_energies(
    model: Model, pattern: Pattern, modes: np.ndarray, up: np.ndarray, down: np.ndarray
) -> np.ndarray:
    """[K, sector]: the energy of U and W, with the lowest `modes` of each spin filled."""
    interaction = on_sites(model.interaction, pattern)
    amplitudes = pattern.to_sites.conj().T @ modes
    # [spin, K, cluster, site, mode]
    amplitudes = amplitudes.reshape(*modes.shape[:2], pattern.clusters, interaction.sites, -1)
    density = _running_sums(np.abs(amplitudes) ** 2)
    felt = interaction.opposite[0] @ density[-1][..., down]
    pairs = (density[0][..., up] * felt).sum(axis=(1, 2))
    if model.interaction.W:
        alike = _same_spin_energies(interaction, amplitudes, density)
        pairs += alike[0][:, up] + alike[-1][:, down]
    return np.asarray(pairs)


def _rest_energies(
    model: Model,
    pattern: Pattern,
    K_indices: np.ndarray,
    modes: np.ndarray,
    counts: tuple[np.ndarray, np.ndarray],
) -> np.ndarray:
    """[K, sector]: the energy of the other terms in that state, by Wick's theorem."""
    k = model.lattice.wave_vectors(pattern.momenta[K_indices], model.twist)

    @cache
    def on_modes(place: Place) -> np.ndarray:
        return np.asarray(site_amplitudes(pattern, k, place) @ modes[-place.spin])

    def contraction(i: Place, j: Place) -> np.ndarray:
        by_count = _running_sums(on_modes(i).conj() * on_modes(j) * (i.spin == j.spin))
        return by_count[..., counts[i.spin]]

    energies = np.zeros((len(K_indices), pattern.slots, len(counts[0])))
    for product, part in model.interaction.rest.split(lambda product: product).items():
        is_inside = lies_inside(product, pattern.Nc)[:, None] if model.open_ends else 1
        energies += part.by_wick(contraction).real * is_inside
    return np.asarray(energies.sum(axis=1))


@lru_cache(maxsize=64)
def _floor_terms(terms: Interaction, pattern: Pattern) -> tuple[np.ndarray, float, float]:
    """[d]: the least cost of d doubly occupied sites. Then a and b in ½ Σ W n n ≥ a N² + b Σ n²."""
    interaction = on_sites(terms, pattern)
    on_site = np.sort(np.tile(np.diag(interaction.opposite[0]), pattern.clusters))
    pairs = np.kron(np.eye(pattern.clusters), interaction.same[0])
    uniform = (pairs.sum(axis=1).mean() - np.linalg.eigvalsh(pairs)[0]) / len(pairs)
    softest = np.linalg.eigvalsh(pairs - uniform)[0]
    return _running_sums(on_site), uniform / 2, softest / 2


def _same_spin_energies(
    interaction: Densities, amplitudes: np.ndarray, density: np.ndarray
) -> np.ndarray:
    """[spin, K, particles]: the Hartree minus the exchange energy, with the lowest modes filled."""
    pairs = interaction.same[0]
    energies = (density * (pairs @ density)).sum(axis=(2, 3))
    coherences = np.zeros((*amplitudes.shape[:3], *pairs.shape), complex)
    for particles, mode in enumerate(np.moveaxis(amplitudes, 4, 0), start=1):
        coherences += mode[..., :, None] * mode[..., None, :].conj()
        energies[:, :, particles] -= (pairs * np.abs(coherences) ** 2).sum(axis=(2, 3, 4))
    return np.asarray(energies / 2)


def _running_sums(values: np.ndarray) -> np.ndarray:
    """The sums of the first 0, 1, 2, … entries along the last axis."""
    return np.cumsum(np.pad(values, [(0, 0)] * (values.ndim - 1) + [(1, 0)]), axis=-1)
