"""What a lattice's bonds say about its geometry: where its sites lie, and its two sublattices."""

import itertools
from collections.abc import Iterable, Sequence

import numpy as np

from hpcclust.model.cell import Bond, bond_arrays
from hpcclust.model.torus import Vector


def balanced_positions(hops: tuple[Bond, ...], sites: int, axes: int) -> np.ndarray:
    """[site, axis]: the positions that minimise Σ |h|² (length of the bond)², with site 0 at 0."""
    R, a, b, values = bond_arrays(hops, axes)
    if sites == 1 or not hops:
        return np.zeros((sites, axes))
    weights = np.abs(values) / np.abs(values).max()
    incidence = (np.eye(sites)[b] - np.eye(sites)[a]) * weights[:, None]
    positions = np.linalg.lstsq(incidence, -R * weights[:, None], rcond=None)[0]
    return np.asarray(positions - positions[0])


def isotropic_vectors(hops: tuple[Bond, ...], sites: int, axes: int) -> np.ndarray:
    """Cell vectors, as Cartesian rows, with which the hops reach equally far in every direction.

    On a square, hexagonal or cubic crystal these are the true vectors, up to a rotation and a
    factor. An axis of weak hoppings comes out long.
    """
    R, a, b, values = bond_arrays(hops, axes)
    if not R.any():
        return np.eye(axes)
    positions = balanced_positions(hops, sites, axes)
    spans = (R + positions[b] - positions[a]) * (np.abs(values) / np.abs(values).max())[:, None]
    reaches, directions = np.linalg.eigh(spans.T @ spans)
    if reaches.max() < 1e-12:  # separate molecules
        return np.eye(axes)
    metric = directions / np.maximum(reaches, reaches.max() / 25) @ directions.T
    # Rounded, since a file's hoppings are symmetric only to a few digits.
    return np.linalg.cholesky(np.round(metric / metric.diagonal().min(), 3) + 0.0)


def sublattice_parity(shells: Iterable[Sequence[Bond]], sites: int, axes: int) -> Vector | None:
    """The p for which a step R swaps the two sublattices if p·R is odd; None unless bipartite.

    `shells` are the bonds grouped by distance, nearest first. Once p is settled, further shells
    play no part, so a second-neighbour hopping leaves the square lattice bipartite.
    """
    options, bonds = list(itertools.product((0, 1), repeat=axes)), list[Bond]()
    for shell in shells:
        bonds += shell
        pieces = {parity: _coloured_pieces(bonds, sites, parity) for parity in options}
        options = [parity for parity in options if pieces[parity]]
        if not options or (len(options) == 1 and pieces[options[0]] == 1):
            break
    return options[0] if options else None


def _coloured_pieces(bonds: Sequence[Bond], sites: int, parity: Vector) -> int:
    """The number of connected groups of sites, or 0 if a bond must join a sublattice to itself."""
    piece, colour = list(range(sites)), [0] * sites
    for R, a, b, _ in bonds:
        clash = (colour[a] + colour[b] + int(np.dot(R, parity)) + 1) % 2
        if clash and piece[a] == piece[b]:
            return 0
        for site in [site for site in range(sites) if piece[site] == piece[b]]:
            piece[site], colour[site] = piece[a], colour[site] ^ clash
    return len(set(piece))


def strongest_tree(
    a: np.ndarray, b: np.ndarray, strengths: np.ndarray, sites: int
) -> list[tuple[int, int | None]]:
    """Every site, with the strongest bond that leads to it from a site earlier in the list.

    Args:
        a, b, strengths: [bond], with each bond listed both ways.

    Returns:
        Pairs of a site and its bond's index. That is None if no bond leads there.
    """
    rising = np.argsort(strengths, kind="stable")
    best = np.full((sites, sites), -1)
    np.maximum.at(best, (a[rising], b[rising]), np.arange(len(rising)))
    reached, tree = np.zeros(sites, bool), list[tuple[int, int | None]]()
    for _ in range(sites):
        rank = best[reached][:, ~reached].max(initial=-1)
        bond = int(rising[rank]) if rank >= 0 and strengths[rising[rank]] else None
        site = int(reached.argmin() if bond is None else b[bond])
        tree.append((site, bond))
        reached[site] = True
    return tree
