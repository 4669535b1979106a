"""Chains that need no sweeps. Each solver gives the energy per site and the filling."""

import math

import numpy as np

from hpcclust.references.chain import Chain


def atomic_occupations(chain: Chain, particles: int) -> list[int]:
    """The ground state without hopping, with the particles spread evenly where that is free."""
    occupations = [0] * chain.sites
    crowding = [0.0] * chain.sites

    def cost(site: int) -> tuple[float, float]:
        if occupations[site] == 1 and occupations.count(2) == min(chain.spins(particles)):
            return math.inf, 0.0  # the minority spin has run out
        energy = chain.potential[site] + chain.U * occupations[site]
        unpaired_first = chain.U < 0 and occupations[site] == 1
        return -math.inf if unpaired_first else round(energy, 9), crowding[site]

    for _ in range(particles):
        chosen = min((a for a in range(chain.sites) if occupations[a] < 2), key=cost)
        occupations[chosen] += 1
        for site in range(chain.sites):
            distance = abs(site - chosen)
            crowding[site] += 1 / (1 + min(distance, chain.sites - distance))
    return occupations


def atomic_limit(chain: Chain, particles: int | None) -> tuple[float, float]:
    """Solve a chain without hopping. If N is free, a site that ties takes its middle filling."""
    levels = np.outer(chain.potential, [0, 1, 2]) + np.array([0, 0, chain.U])
    if particles is not None:
        energies = levels[np.arange(chain.sites), atomic_occupations(chain, particles)]
        return float(energies.mean()), particles / chain.sites
    lowest = levels.min(axis=1)
    tied = [np.flatnonzero(excess < 1e-12) for excess in levels - lowest[:, None]]
    return float(lowest.mean()), float(np.mean([(n[0] + n[-1]) / 2 for n in tied]))


def two_sites(chain: Chain, particles: int) -> tuple[float, float]:
    """Solve two sites exactly. Each spin has no particle, one that hops, or both sites full."""
    hopping = chain.hoppings[0, 1]
    one_particle = np.array([[0, hopping], [hopping.conjugate(), 0]]) + np.diag(chain.potential)
    matrices = [np.zeros((1, 1)), one_particle, np.full((1, 1), sum(chain.potential))]
    occupations = [np.zeros((1, 2)), np.eye(2), np.ones((1, 2))]
    up, down = chain.spins(particles)
    H = (
        np.kron(matrices[up], np.eye(len(matrices[down])))
        + np.kron(np.eye(len(matrices[up])), matrices[down])
        + chain.U * np.diag((occupations[up] @ occupations[down].T).ravel())
    )
    return float(np.linalg.eigvalsh(H)[0]) / 2, particles / 2
