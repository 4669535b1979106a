"""The symmetries of a cell's hoppings, found by trying each candidate on them.

Only the hoppings are looked at, never the geometry that a job gives. A symmetry must hold to
rounding. Missing one only costs time.

A *turn* is a rotation or reflection, written as an integer matrix on the cell's vectors.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache

import numpy as np

from hpcclust.model.cell import Bond, Cell, bond_arrays
from hpcclust.model.embedding import balanced_positions
from hpcclust.model.fermions import DOWN, UP, FermionOperator, Place

ROUNDING = 1e-14
# Sites that lie on top of each other can be matched in many ways, of which this many are tried.
_MOST_MATCHINGS = 64


@dataclass(frozen=True, eq=False)
class SiteMap:
    """Takes site a of cell r to site `sites[a]` of cell `turn` r + `shifts[a]`."""

    turn: np.ndarray
    sites: np.ndarray
    shifts: np.ndarray

    def of_bonds(
        self, R: np.ndarray, a: np.ndarray, b: np.ndarray
    ) -> list[tuple[tuple[int, ...], int, int]]:
        """The (R, a, b) of each bond's image."""
        moved = R @ self.turn.T + self.shifts[b] - self.shifts[a]
        ends = map(tuple, moved.tolist()), self.sites[a].tolist(), self.sites[b].tolist()
        return list(zip(*ends, strict=True))

    @cached_property
    def inverse_turn(self) -> np.ndarray:
        return np.rint(np.linalg.inv(self.turn)).astype(np.int64)


@dataclass(frozen=True, eq=False)
class CellSymmetry:
    """A map of sites that, with a change of their phases, takes the hoppings to themselves.

    Attributes:
        phases: [spin, site]: the factor that each c gets.
        boost: What the symmetry adds to k along each axis, in units of π.
        conjugates: It takes each hopping to its complex conjugate, as time reversal does.
        swaps_holes: It takes each hopping to its negative, and so particles to holes.
        flips_spin: It swaps the two spins, where they don't move alike.
        keeps_sites: It takes each orbital to one orbital, with no phase.
    """

    site_map: SiteMap
    phases: np.ndarray
    boost: tuple[int, ...]
    conjugates: bool
    swaps_holes: bool
    flips_spin: bool
    keeps_sites: bool

    @property
    def on_momenta(self) -> np.ndarray:
        """The matrix M for which the symmetry takes k to M k + π `boost`."""
        return self.site_map.inverse_turn.T * (-1 if self.conjugates else 1)

    def of_operator(self, operator: FermionOperator) -> FermionOperator:
        """The image of an operator. If the symmetry `swaps_holes`, that part of it is left out."""
        site_map = self.site_map

        @cache
        def image(place: Place) -> tuple[Place, complex]:
            R = site_map.turn @ place.R
            sign, R = 1 - 2 * int(R @ self.boost % 2), R + site_map.shifts[place.site]
            site = int(site_map.sites[place.site])
            moved = Place(place.spin ^ self.flips_spin, tuple(R.tolist()), site)
            return moved, sign * complex(self.phases[place.spin, place.site])

        return operator.mapped(image, conjugates=self.conjugates)


class _Hops:
    """Every one-body term that moves a particle or flips its spin, as arrays.

    A *node* is a site, or a spin and a site if the two spins don't move alike.
    """

    def __init__(self, cell: Cell) -> None:
        self.cell, self.are_alike = cell, len(cell.spins) == 1 and not cell.flips
        by_spin = (cell.up,) if self.are_alike else (cell.up, cell.down)
        hops = [(s, s, bond) for s, bonds in enumerate(by_spin) for bond in bonds if bond.is_hop]
        for R, a, b, value in cell.flips:
            back = Bond(tuple(-n for n in R), b, a, value.conjugate())
            hops += [(UP, DOWN, Bond(R, a, b, value)), (DOWN, UP, back)]
        self.R, self.a, self.b, self.values = bond_arrays(tuple(h[2] for h in hops), cell.axes)
        self.spins = [hop[:2] for hop in hops]
        self.by_ends = {(to, start, bond[:3]): bond.value for to, start, bond in hops}
        self.nodes = len(by_spin) * cell.sites
        offsets = cell.sites * np.array(self.spins, int).reshape(-1, 2).T
        self.to, self.start = offsets + np.array([self.a, self.b])
        self.tree = self._spanning_tree()

    def _spanning_tree(self) -> list[int]:
        """Hops from a node that has been reached to one that hasn't, the strongest first."""
        reached, tree = np.zeros(self.nodes, bool), []
        while not reached.all():
            strengths = np.abs(self.values) * (reached[self.to] & ~reached[self.start])
            if strengths.any():
                tree.append(int(strengths.argmax()))
                reached[self.start[tree[-1]]] = True
            else:
                reached[reached.argmin()] = True
        return tree


@lru_cache(maxsize=256)
def cell_symmetries(cell: Cell) -> tuple[CellSymmetry, ...]:
    """The hoppings' symmetries, the identity first. The caller must test the sites' energies."""
    hops = _Hops(cell)
    flips = (False,) if hops.are_alike else (False, True)
    return tuple(
        symmetry
        for site_map in _site_maps(hops)
        for flips_spin in flips
        for symmetry in _with_phases(hops, site_map, flips_spin)
    )


def _site_maps(hops: _Hops) -> Iterator[SiteMap]:
    """Candidate symmetries: the maps that keep the sites' balanced positions.

    Those positions minimise Σ |h|² (length of the hop)², so they have every symmetry of the hops.
    """
    cell = hops.cell
    places = balanced_positions(cell.hops, cell.sites, cell.axes)
    strengths = np.abs(hops.values / (cell.hopping or 1))[:, None]
    lengths = strengths * (hops.R + places[hops.b] - places[hops.a])
    for turn in _turns(lengths.T @ lengths):
        for origin in places:
            # [a, b, axis]: how far the image of a lies from b.
            apart = (places @ turn.T + origin)[:, None] - places
            fits = np.abs(apart - np.rint(apart)).max(axis=2) < 1e-7
            matchings = itertools.product(*map(np.flatnonzero, fits))
            for sites in itertools.islice(matchings, _MOST_MATCHINGS):
                if len(set(sites)) == cell.sites:
                    shifts = np.rint(apart[np.arange(cell.sites), sites]).astype(np.int64)
                    yield SiteMap(turn, np.array(sites), shifts)


def _turns(spread: np.ndarray) -> np.ndarray:
    """The integer matrices that keep Σ |h|² d dᵀ, the spread of the hops d. The identity first."""
    turns = _unimodular(len(spread))
    changes = np.abs(turns @ spread @ turns.transpose(0, 2, 1) - spread).max(axis=(1, 2))
    kept = changes <= 1e-9 * spread.max()
    if np.linalg.eigvalsh(spread)[0] <= 1e-6 * spread.max():
        # Hops that don't span every axis leave endless shears; only the box's own turns are tried.
        kept &= np.abs(turns).sum(axis=(1, 2)) == len(spread)
    return np.asarray(turns[kept])


@cache
def _unimodular(axes: int) -> np.ndarray:
    """Every matrix of entries -1, 0 and 1 with determinant ±1, the identity first."""
    every = (np.indices((3,) * axes**2) - 1).reshape(axes, axes, -1).transpose(2, 0, 1)
    turns = every[np.abs(np.abs(np.linalg.det(every)) - 1) < 0.5]
    return np.asarray(
        turns[np.argsort(np.abs(turns - np.eye(axes)).sum(axis=(1, 2)), kind="stable")]
    )


def _with_phases(hops: _Hops, site_map: SiteMap, flips_spin: bool) -> Iterator[CellSymmetry]:
    """Each way in which phases on the sites make this map a symmetry of the hoppings."""
    cell, slack = hops.cell, ROUNDING * hops.cell.hopping
    ends = site_map.of_bonds(hops.R, hops.a, hops.b)
    image_values = (
        hops.by_ends.get((to ^ flips_spin, start ^ flips_spin, end), 0)
        for (to, start), end in zip(hops.spins, ends, strict=True)
    )
    images = np.fromiter(image_values, complex, len(ends))
    if not images.all() or np.any(np.abs(np.abs(images) - np.abs(hops.values)) > slack):
        return
    unmoved = np.array_equal(site_map.sites, np.arange(cell.sites)) and not site_map.shifts.any()
    # Particle–hole symmetry is used on tables over N, which needs both spins to move alike.
    holes = (False, True) if hops.are_alike else (False,)
    boosts = itertools.product((0, 1), repeat=cell.axes)
    for swaps_holes, boost, conjugates in itertools.product(holes, boosts, (False, True)):
        signs = 1 - 2 * ((hops.R @ site_map.turn.T @ boost + swaps_holes) % 2)
        expected = signs * (hops.values.conj() if conjugates else hops.values)
        phases = np.ones(hops.nodes, complex)
        for hop in hops.tree:
            turn = images[hop] / expected[hop]
            phases[hops.start[hop]] = phases[hops.to[hop]] * turn / abs(turn)
        if np.all(np.abs(expected * phases[hops.start] / phases[hops.to] - images) <= slack):
            keeps_sites = bool(unmoved and np.all(np.abs(phases - 1) <= ROUNDING))
            flags = conjugates, swaps_holes, flips_spin, keeps_sites
            yield CellSymmetry(site_map, phases.reshape(-1, cell.sites)[[0, -1]], boost, *flags)
