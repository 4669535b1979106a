"""A lattice whose numbers may depend on the job's keys. Given their values, it makes a `Cell`."""

import cmath
import hashlib
import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hpcclust.jobfile.amounts import Amount, evaluated
from hpcclust.model.cell import Bond, Cell, both_ways, summed
from hpcclust.model.embedding import balanced_positions, sublattice_parity
from hpcclust.model.shapes import Bravais
from hpcclust.model.torus import Vector

MOST_CELL_SITES = 64


class Site(NamedTuple):
    name: str
    position: tuple[float, ...]
    energy: Amount = ()
    U: Amount = ((1.0, "U"),)


class Link(NamedTuple):
    """A bond from site a of cell r to site b of cell r + R.

    Its hopping is h_ab(R) = -t exp(i phase), and its interaction is W n_a n_b.
    """

    R: Vector
    a: int
    b: int
    t: Amount
    phase: Amount
    W: Amount


@dataclass(frozen=True, eq=False)
class Lattice:
    """A built-in lattice, a user's own cell, or a Wannier90 file on some of its axes.

    Attributes:
        name: What rows and messages call it.
        elements: A Wannier90 file's fixed h_ab(R), as the `up`, `down` and `flips` of a `Cell`.
        atoms: The sites of each atom, if a material's files tell.
        is_guessed: The vectors or the sites' positions are not the true ones.
    """

    name: str
    vectors: tuple[tuple[float, ...], ...]
    sites: tuple[Site, ...]
    links: tuple[Link, ...] = ()
    elements: tuple[tuple[Bond, ...], ...] = ((), (), ())
    atoms: tuple[tuple[int, ...], ...] = ()
    is_guessed: bool = False
    _cells: dict[tuple[float, ...], Cell] = field(default_factory=dict, init=False, repr=False)

    @property
    def axes(self) -> int:
        return len(self.vectors)

    @cached_property
    def keys(self) -> frozenset[str]:
        """The job keys that its sites and bonds depend on."""
        interactions = [*(site.U for site in self.sites), *(link.W for link in self.links)]
        return frozenset((*self._one_body_keys, *_keys_in(interactions)))

    @cached_property
    def can_be_complex(self) -> bool:
        fixed = itertools.chain(*self.elements)
        return any(link.phase for link in self.links) or any(bond.value.imag for bond in fixed)

    @cached_property
    def bravais(self) -> Bravais:
        """The cell's vectors, with the two sublattices if the lattice is bipartite.

        The shortest bonds decide the sublattices. In a Wannier90 file, the strongest do.
        """
        positions = np.array([site.position for site in self.sites])
        distance = {hop: round(-math.log(abs(hop.value)), 2) for hop in self._fixed_hops}
        for R, a, b, *_ in (link for link in self.links if link.t):
            span = (R + positions[b] - positions[a]) @ self.vectors / np.abs(self.vectors).max()
            distance[Bond(R, a, b, 1)] = round(float(np.linalg.norm(span)), 3)
        shells = itertools.groupby(sorted(distance, key=distance.__getitem__), distance.__getitem__)
        parity = sublattice_parity((list(bonds) for _, bonds in shells), len(self.sites), self.axes)
        return Bravais(self.vectors, parity)

    @cached_property
    def positions(self) -> np.ndarray:
        """The sites' positions, by [site, axis], in units of the cell's vectors.

        If they are guessed, the sites go where its bonds are shortest.
        """
        if not self.is_guessed:
            return np.array([site.position for site in self.sites])
        return balanced_positions(self._fixed_hops, len(self.sites), self.axes)

    def cell(self, keys: Mapping[str, float], time_reversal: bool) -> Cell:
        """The cell at these values of the keys. `time_reversal` conjugates the down spin's h."""
        values = (time_reversal, *[keys[key] for key in self._one_body_keys])
        if values not in self._cells:
            if len(self._cells) > 256:
                self._cells.clear()
            up, down = (summed((*self._one_body(keys), *fixed)) for fixed in self.elements[:2])
            if time_reversal:
                down = summed(Bond(R, a, b, value.conjugate()) for R, a, b, value in up)
            positions = tuple(site.position for site in self.sites)
            self._cells[values] = Cell(self.vectors, positions, up, down)
        return self._cells[values]

    def on_site(self, keys: Mapping[str, float]) -> tuple[float, ...]:
        return tuple([evaluated(site.U, keys) for site in self.sites])

    def between_sites(self, keys: Mapping[str, float]) -> tuple[Bond, ...]:
        """The nonzero interactions W at these values of the keys, with each bond both ways."""
        bonds = [Bond(*link[:3], W) for link in self.links if (W := evaluated(link.W, keys))]
        return tuple(Bond(*bond[:3], bond.value.real) for bond in both_ways(bonds)) if bonds else ()

    def _one_body(self, keys: Mapping[str, float]) -> tuple[Bond, ...]:
        hops = [
            Bond(*link[:3], -t * _phase_factor(evaluated(link.phase, keys)))
            for link in self.links
            if (t := evaluated(link.t, keys))
        ]
        here = (0,) * self.axes
        energies = (Bond(here, a, a, evaluated(s.energy, keys)) for a, s in enumerate(self.sites))
        return summed((*both_ways(hops), *energies))

    @cached_property
    def _fixed_hops(self) -> tuple[Bond, ...]:
        return tuple(b for bonds in dict.fromkeys(self.elements) for b in bonds if b.is_hop)

    @cached_property
    def _one_body_keys(self) -> list[str]:
        hoppings = (amount for link in self.links for amount in (link.t, link.phase))
        return sorted(_keys_in((*hoppings, *(site.energy for site in self.sites))))


def checksum(content: str) -> str:
    """A hash of twelve letters. It has no digits, or a spreadsheet might take it for a number."""
    digits = hashlib.sha256(content.encode()).hexdigest()[:12]
    return digits.translate(str.maketrans("0123456789", "ghkmnpqrst"))


def _keys_in(amounts: Iterable[Amount]) -> set[str]:
    return {key for amount in amounts for _, key in amount if key}


def _phase_factor(phase: float) -> complex:
    """Exact at multiples of π/2, since symmetries are found by comparing the hoppings."""
    quarters = phase / (math.pi / 2)
    if math.isclose(quarters, round(quarters), rel_tol=1e-15, abs_tol=1e-15):
        return (1 + 0j, 1j, -1 + 0j, -1j)[round(quarters) % 4]
    return cmath.exp(1j * phase)
