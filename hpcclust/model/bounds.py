"""Bounds on a supercluster's energies that need no solve. A *floor* is a strict lower bound."""

import math
from functools import lru_cache

import numpy as np

from hpcclust.model.cell import Bond
from hpcclust.model.definition import Model
from hpcclust.model.interaction import Interaction, on_sites
from hpcclust.model.momenta import MomentumGroup
from hpcclust.model.one_body import bloch_matrices, one_body_matrices
from hpcclust.model.superclusters import Pattern


def rounding_error(model: Model) -> float:
    """What double precision leaves uncertain in an energy per site."""
    one_body = 2 * model.cell.band_edge + 2 * sum(abs(wave.V) for wave in model.potential)
    return 4e-15 * (_interaction_per_site(model) + one_body)


def tie_width(model: Model) -> float:
    """Two energies of a supercluster that differ by less than this count as equal."""
    return 1e-10 * model.energy_scale + 4 * rounding_error(model)


def screening_margin(model: Model) -> float:
    """Blocks within this energy above the best level so far are solved too, so no tie is lost."""
    return 100 * tie_width(model)


def stiffness(model: Model) -> float:
    """max(U, W, 2V) over the hopping, or 0 without one. Iterations slow down as it grows."""
    strongest = max(model.interaction_scale, 2 * model.potential_scale)
    return strongest / (model.cell.hopping or math.inf)


def spectral_width(model: Model, pattern: Pattern, K_index: int) -> float:
    """An upper bound on the width of any sector's spectrum."""
    levels = np.linalg.eigvalsh(one_body_matrices(model, pattern, np.array([K_index])))
    # Where U is the same everywhere, at most half of the sites can change their double occupancy.
    pairs = _interaction_per_site(model) / (2 if model.has_plain_U else 1)
    return float(pattern.orbitals * (np.ptp(levels) + pairs)) + 1e-3 * model.energy_scale


def interaction_floor(model: Model, pattern: Pattern, up: int, down: int) -> float:
    """A lower bound on the interaction energy of `up` and `down` particles in a supercluster."""
    doubles = np.arange(max(0, up + down - pattern.orbitals), min(up, down) + 1)
    if model.has_plain_U:
        return float((model.U[0] * doubles).min())
    cheapest, uniform, softest = _floor_terms(model.U, model.W, pattern)
    floors = cheapest[doubles] + uniform * (up + down) ** 2 + softest * (up + down + 2 * doubles)
    if all(bond.value.real >= 0 for bond in model.W):
        floors = np.maximum(floors, cheapest[doubles])
    return float(floors.min())


@lru_cache(maxsize=64)
def block_floors(model: Model, pattern: Pattern, K_index: int, up: int, down: int) -> np.ndarray:
    """[total momentum]: a lower bound on the levels of each block.

    It is the least kinetic plus the least interaction energy; -inf with a potential or open ends.
    """
    conserved = pattern.conserved
    if model.potential or model.open_ends:
        return np.full(conserved.order, -np.inf)
    bands = np.linalg.eigvalsh(bloch_matrices(model, pattern.momenta[K_index]))
    kinetic = least_sums(conserved, bands[0].ravel(), bands[-1].ravel(), up, down)
    # Rounded down, so that blocks which tie are taken in the order of their momenta.
    return np.floor((kinetic + interaction_floor(model, pattern, up, down)) * 1e8 - 0.5) / 1e8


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
    model: Model, pattern: Pattern, K_indices: np.ndarray, up: np.ndarray, down: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Strict lower and upper bounds on the lowest energies of some sectors.

    The lower is the least one-body energy plus the least interaction energy. The upper is ⟨H⟩ in
    the ground state of the one-body part.

    Args:
        up, down: [sector]: the number of particles of that spin.

    Returns:
        The lower and the upper bounds, each [K, sector].
    """
    levels, modes = np.linalg.eigh(one_body_matrices(model, pattern, K_indices))
    filled = _running_sums(levels)
    free = filled[0][:, up] + filled[-1][:, down]
    floors = [interaction_floor(model, pattern, *spins) for spins in zip(up, down, strict=True)]

    interaction = on_sites(model.U, model.W, pattern)
    amplitudes = pattern.to_sites.conj().T @ modes
    # [spin, K, cluster, site, mode]
    amplitudes = amplitudes.reshape(*modes.shape[:2], pattern.clusters, interaction.sites, -1)
    density = _running_sums(np.abs(amplitudes) ** 2)
    felt = interaction.opposite[0] @ density[-1][..., down]
    pairs = (density[0][..., up] * felt).sum(axis=(1, 2))
    if model.W:
        alike = _same_spin_energies(interaction, amplitudes, density)
        pairs += alike[0][:, up] + alike[-1][:, down]
    return free + floors, free + pairs


def log10_dimension(orbitals: int, up: int, down: int) -> float:
    """log₁₀ of the number of states with these particles, which never overflows."""
    return sum(
        math.lgamma(orbitals + 1) - math.lgamma(n + 1) - math.lgamma(orbitals - n + 1)
        for n in (up, down)
    ) / math.log(10)


def _interaction_per_site(model: Model) -> float:
    neighbours = 2 * sum(abs(bond.value) for bond in model.W) / model.cell.sites
    return max(map(abs, model.U)) + neighbours


@lru_cache(maxsize=64)
def _floor_terms(
    U: tuple[float, ...], W: tuple[Bond, ...], pattern: Pattern
) -> tuple[np.ndarray, float, float]:
    """[d]: the least cost of d doubly occupied sites. Then a and b in ½ Σ W n n ≥ a N² + b Σ n²."""
    interaction = on_sites(U, W, pattern)
    on_site = np.sort(np.tile(np.diag(interaction.opposite[0]), pattern.clusters))
    pairs = np.kron(np.eye(pattern.clusters), interaction.same[0])
    uniform = (pairs.sum(axis=1).mean() - np.linalg.eigvalsh(pairs)[0]) / len(pairs)
    softest = np.linalg.eigvalsh(pairs - uniform)[0]
    return _running_sums(on_site), uniform / 2, softest / 2


def _same_spin_energies(
    interaction: Interaction, amplitudes: np.ndarray, density: np.ndarray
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
