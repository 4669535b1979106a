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
from hpcclust.jobfile.crystal import Crystal, Shell
from hpcclust.jobfile.values import BadValue
from hpcclust.model.cell import Bond, Cell, both_ways, summed
from hpcclust.model.embedding import balanced_positions, sublattice_parity
from hpcclust.model.fermions import FermionOperator, pauli_hop, sum_of
from hpcclust.model.shapes import Bravais
from hpcclust.model.torus import Vector

MOST_CELL_SITES = 64
# Lengths that differ by less than this share of the cell's size count as equal.
_SAME_LENGTH = 2e-3
# The interactions of a material's first and second neighbours.
NEIGHBOUR_KEYS = ("U1", "U2")
NEEDS_GEOMETRY = (
    "needs the orbitals' positions. Use Wannier90's NAME_tb.dat, or put NAME.win and "
    "NAME_centres.xyz beside NAME_hr.dat"
)


class Site(NamedTuple):
    name: str
    position: tuple[float, ...]
    energy: Amount = ()
    U: Amount = ((1.0, "U"),)


class Link(NamedTuple):
    """A bond from site a of cell r to site b of cell r + R.

    Its hopping is h_ab(R) = -t exp(i phase), times the Pauli matrix `spin` if it has one. Its
    interaction is W n_a n_b.
    """

    R: Vector
    a: int
    b: int
    t: Amount
    phase: Amount
    W: Amount
    spin: str = ""


class Atom(NamedTuple):
    """The sites that are one atom's orbitals, by name or number. None leaves a number to the job.

    `shift` is added to the energies of those sites.
    """

    sites: tuple[str, ...]
    U: Amount | None = None
    JH: Amount | None = None
    U_prime: Amount | None = None
    shift: Amount | None = None

    @property
    def numbers(self) -> tuple[int, ...]:
        """The sites of an atom that is part of a `Lattice`."""
        return tuple(map(int, self.sites))


@dataclass(frozen=True, eq=False)
class Lattice:
    """A built-in lattice, a user's own cell, or a Wannier90 file on some of its axes.

    Attributes:
        name: What rows and messages call it.
        elements: A Wannier90 file's fixed h_ab(R), as the `up`, `down` and `flips` of a `Cell`.
        atoms: As `atoms.with_atoms` sets them, or as a material's files give them.
        has_geometry: Whether its vectors and positions are known, not guessed from its hoppings.
        crystal: A material's geometry on all three axes, if known. It decides the neighbours.
    """

    name: str
    vectors: tuple[tuple[float, ...], ...]
    sites: tuple[Site, ...]
    links: tuple[Link, ...] = ()
    elements: tuple[tuple[Bond, ...], ...] = ((), (), ())
    atoms: tuple[Atom, ...] = ()
    has_geometry: bool = True
    crystal: Crystal | None = None
    _cells: dict[tuple[float, ...], Cell] = field(default_factory=dict, init=False, repr=False)

    @property
    def axes(self) -> int:
        return len(self.vectors)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(site.name for site in self.sites)

    def span(self, R: Vector | np.ndarray, a: int, b: int) -> np.ndarray:
        """The Cartesian vector from site a of cell 0 to site b of cell R."""
        return np.asarray((R + self.positions[b] - self.positions[a]) @ self.vectors)

    def neighbours(self, shell: int) -> list[tuple[Vector, int, int]]:
        """Each pair (R, a, b) of first, second, … neighbours once, but none within one atom."""
        if not self.has_geometry:
            raise BadValue(NEEDS_GEOMETRY)
        if self.crystal:
            return self.shells[shell - 1].pairs
        atom_of = {a: atom for atom in self.atoms for a in atom.numbers}
        basis, sites = (
            np.array(
                self.bravais.reduced(tuple(map(tuple, np.eye(self.axes, dtype=int).tolist())))
            ),
            len(self.sites),
        )
        steps = np.indices((2 * shell + 3,) * self.axes).reshape(self.axes, -1).T - shell - 1
        lengths = {}
        for a, b in itertools.combinations_with_replacement(range(sites), 2):
            cells = steps @ basis + np.rint(self.positions[a] - self.positions[b]).astype(int)
            spans = np.linalg.norm(self.span(cells, a, b), axis=1) / np.abs(self.vectors).max()
            for R, length in zip(map(tuple, cells.tolist()), spans.tolist(), strict=True):
                is_one_atom = not any(R) and atom_of.get(a, a) == atom_of.get(b, b)
                if not is_one_atom and (a < b or (0,) * self.axes < R):
                    lengths[R, a, b] = length
        distinct = np.unique(list(lengths.values()))
        if distinct[0] < _SAME_LENGTH:
            raise BadValue(
                "needs to know which sites are neighbours, but two have the same position. Give "
                "them `atoms` or positions, or write the operator out"
            )
        shells = np.split(distinct, np.flatnonzero(np.diff(distinct) > _SAME_LENGTH) + 1)
        low, high = shells[shell - 1][[0, -1]]
        return [pair for pair, length in lengths.items() if low <= length <= high]

    @cached_property
    def shells(self) -> list[Shell]:
        """A material's first and second neighbours."""
        assert self.crystal
        return self.crystal.shells(self.axes, [atom.numbers for atom in self.atoms])

    @cached_property
    def keys(self) -> frozenset[str]:
        """The job keys that its sites and bonds depend on."""
        interactions = [*(site.U for site in self.sites), *(link.W for link in self.links)]
        of_material = NEIGHBOUR_KEYS if self.crystal else ()
        return frozenset((*self._one_body_keys, *_keys_in(interactions), *of_material))

    @cached_property
    def can_be_complex(self) -> bool:
        return any(link.phase and not link.spin for link in self.links) or any(
            e.value.imag for e in itertools.chain(*self.elements)
        )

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

        Without a geometry, the sites go where its bonds are shortest.
        """
        if self.has_geometry:
            return np.array([site.position for site in self.sites])
        return balanced_positions(self._fixed_hops, len(self.sites), self.axes)

    def cell(self, keys: Mapping[str, float], time_reversal: bool) -> Cell:
        """The cell at these values of the keys. `time_reversal` conjugates the down spin's h.

        It leaves alone the terms that depend on the spin already.
        """
        values = (time_reversal, *[keys[key] for key in self._one_body_keys])
        if values not in self._cells:
            if len(self._cells) > 256:
                self._cells.clear()
            own, flips = self._one_body(keys), self.elements[2]
            up, down = (summed((*own, *fixed)) for fixed in self.elements[:2])
            if time_reversal:
                down = summed(Bond(R, a, b, value.conjugate()) for R, a, b, value in up)
            positions = tuple(site.position for site in self.sites)
            self._cells[values] = Cell(self.vectors, positions, up, down, flips).plus(
                self._with_spin(keys)
            )
        return self._cells[values]

    def on_site(self, keys: Mapping[str, float]) -> tuple[float, ...]:
        return tuple([evaluated(site.U, keys) for site in self.sites])

    def between_sites(self, keys: Mapping[str, float]) -> tuple[Bond, ...]:
        """The nonzero interactions W at these values of the keys, with each bond both ways."""
        bonds = [Bond(*link[:3], W) for link in self.links if (W := evaluated(link.W, keys))]
        for shell, key in enumerate(NEIGHBOUR_KEYS if self.crystal else (), 1):
            if keys[key]:
                bonds += [Bond(*pair, keys[key]) for pair in self.neighbours(shell)]
        return tuple(Bond(*bond[:3], bond.value.real) for bond in both_ways(bonds)) if bonds else ()

    def _one_body(self, keys: Mapping[str, float]) -> tuple[Bond, ...]:
        hops = [
            Bond(*link[:3], -t * _phase_factor(evaluated(link.phase, keys)))
            for link in self.links
            if not link.spin and (t := evaluated(link.t, keys))
        ]
        here = (0,) * self.axes
        energies = (Bond(here, a, a, evaluated(s.energy, keys)) for a, s in enumerate(self.sites))
        return summed((*both_ways(hops), *energies))

    @cached_property
    def _fixed_hops(self) -> tuple[Bond, ...]:
        return tuple(b for bonds in dict.fromkeys(self.elements) for b in bonds if b.is_hop)

    def _with_spin(self, keys: Mapping[str, float]) -> FermionOperator:
        here = (0,) * self.axes
        hops = sum_of(
            -evaluated(t, keys)
            * _phase_factor(evaluated(phase, keys))
            * pauli_hop(spin, (here, a), (R, b))
            for R, a, b, t, phase, _, spin in self.links
            if spin
        )
        return (hops + hops.adjoint()).per_cell()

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
