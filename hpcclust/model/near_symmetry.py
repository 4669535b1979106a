"""Make exact the symmetries that rounded hoppings have only nearly.

A symmetry here is a rotation or reflection of the lattice that takes each orbital to one orbital,
with a phase, and may conjugate the hoppings as time reversal does. Averaging the hoppings over all
of them gives the nearest hoppings that have them exactly. Symmetries that mix the orbitals of an
atom come second: they are found among those of the strengths of the hops between whole atoms.
"""

import itertools
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hpcclust.model.cell import Bond, bond_arrays, summed
from hpcclust.model.embedding import balanced_positions, strongest_tree
from hpcclust.model.mixing import averaged_blocks

# Relative to the largest element: numbers this close are equal but for the arithmetic.
_EXACT = 2e-15
_MOST_SWEEPS = 100
# The most entries of all the atoms' unitary matrices together: a d shell on two atoms, with spin.
_MOST_MIXED = 200
# Equal orbitals can be matched in very many ways. A search gives up after this many for each.
_MOST_TRIES = 50
# The strongest hops, up to this many, decide which rotations are worth trying.
_MOST_HOPS = 4000
# An element's key has 14 bits for its orbitals, and 16 for each component of R.
_OFFSET_BITS = np.array([2**46, 2**30, 2**14])
_LONGEST_HOP = 2**12


class _Symmetry(NamedTuple):
    """Takes element e, conjugated or not, to element `images[e]`. That is -1 if there is none."""

    images: np.ndarray
    conjugates: bool


def symmetrized(bonds: tuple[Bond, ...], size: int, slack: float) -> tuple[tuple[Bond, ...], float]:
    """The hoppings, averaged over the symmetries that hold to within `slack`.

    Args:
        bonds: Every h_ab(R) on three axes, `summed`, with conjugates.
        size: The number of orbitals, at most 128.
        slack: How far apart two elements may be that a symmetry relates.

    Returns:
        The new bonds, and the largest change of one. If there is nothing to restore, those are
        `bonds` themselves and 0.
    """
    R, a, b, given = bond_arrays(bonds, 3)
    if not bonds or np.abs(R).max() > _LONGEST_HOP:
        return bonds, 0.0
    exact = _EXACT * np.abs(given).max()
    matrix = _Matrix(R, a, b, given, size, slack)
    values = matrix.averaged(matrix.symmetries(), exact)
    if values is None:
        return bonds, 0.0
    new = _as_bonds(R, a, b, values, exact)
    # Atoms are taken to be equal runs of orbitals, since a file need not say where they are.
    for width in range(2, min(size, _MOST_MIXED // size) + 1):
        if size % width == 0 and not set(map(bytes, matrix.turns)) <= matrix.turns_found:
            new = _with_mixing(new, size, width, matrix, 8 * exact)
    changes = summed([*new, *(bond._replace(value=-bond.value) for bond in bonds)])
    change = max((abs(bond.value) for bond in changes), default=0.0)
    # Near symmetries can add up to one that is not near at all.
    return (new, change) if 4 * exact < change <= 2 * slack else (bonds, 0.0)


def _with_mixing(
    bonds: tuple[Bond, ...], size: int, width: int, known: "_Matrix", exact: float
) -> tuple[Bond, ...]:
    """The bonds, averaged over the symmetries that mix each run of `width` orbitals."""
    R, a, b, values = bond_arrays(bonds, 3)
    ends = np.column_stack([R, a // width, b // width])
    keys = R @ _OFFSET_BITS + ends[:, 3] * size + ends[:, 4]
    _, firsts, places = np.unique(keys, return_index=True, return_inverse=True)
    R, first, second = ends[firsts, :3], ends[firsts, 3], ends[firsts, 4]
    blocks = np.zeros((len(firsts), width, width), complex)
    blocks[places, a % width, b % width] = values
    strengths = np.linalg.norm(blocks, axis=(1, 2)) + 0j
    atoms = _Matrix(R, first, second, strengths, size // width, width * known.slack)
    symmetries = atoms.symmetries()
    if atoms.turns_found <= known.turns_found:
        return bonds
    kept = blocks * atoms.kept(symmetries)[:-1, None, None]
    candidates = list(itertools.chain(*symmetries))
    averaged = averaged_blocks(kept, first, second, candidates, known.slack, exact)
    if averaged is None or averaged is kept or np.abs(averaged - blocks).max() > known.slack:
        return bonds
    e, i, j = np.indices(blocks.shape).reshape(3, -1)
    return _as_bonds(R[e], first[e] * width + i, second[e] * width + j, averaged.ravel(), exact)


class _Matrix:
    """The elements h_ab(R), sorted by (R, a, b), and the search for their symmetries.

    A symmetry is built up one orbital at a time, along the tree of the strongest hops: the hop to
    the next orbital must go to a hop that is as strong, which leaves few choices.
    """

    def __init__(
        self, R: np.ndarray, a: np.ndarray, b: np.ndarray, h: np.ndarray, size: int, slack: float
    ) -> None:
        self.R, self.a, self.b, self.size, self.slack = R, a, b, size, slack
        self.keys = R @ _OFFSET_BITS + a * size + b
        self.turns_found: set[bytes] = set()
        self.tree = strongest_tree(a, b, np.abs(h) * (np.abs(h) > slack), size)
        depths, pieces = np.zeros((2, size), int)
        for depth, (site, hop) in enumerate(self.tree):
            depths[site], pieces[site] = depth, site if hop is None else pieces[a[hop]]
        # Orbitals that only rounding joins are set apart, as the two spins may be.
        h = h * (pieces[a] == pieces[b])
        h = h.real + 0j if np.abs(h.imag).max() <= slack else h
        self.values = np.append(h, 0)  # which the index -1 reads
        self.leaving = [np.flatnonzero(a == site) for site in range(size)]
        self.to_earlier = [e[depths[b[e]] <= depths[a[e]]] for e in self.leaving]
        self.energies = self.values[self._find(np.arange(size) * (size + 1))].real

    def symmetries(self) -> list[list[_Symmetry]]:
        """Lists of symmetries, such that every one is a product of one or none from each list.

        The first list has one for each rotation. The others only exchange orbitals.
        """
        rotations = {}
        for turn, conjugates in itertools.product(self.turns, (False, True)):
            if found := _Search(self, turn, conjugates).completed(0):
                rotations[hash(found.images.tobytes()), conjugates] = found
                self.turns_found.add(bytes(turn))
        search, exchanges = _Search(self, np.eye(3, dtype=int), False), []
        for depth, (site, _) in enumerate(self.tree):
            moves = (search.completed(depth + 1) for moved in search.choices(depth) if moved)
            search.tries = _MOST_TRIES * self.size
            exchanges.append(list(filter(None, moves)))
            search.sites[site], search.shifts[site], search.phases[site] = site, 0, 1
        return [list(rotations.values()), *filter(None, exchanges)]

    def kept(self, symmetries: list[list[_Symmetry]]) -> np.ndarray:
        """Which of `values` remain, since no product of symmetries takes them to a zero."""
        kept = np.append(np.ones(len(self.keys), bool), False)
        while lost := [
            mask
            for symmetry in itertools.chain(*symmetries)
            if (mask := kept[:-1] & ~kept[symmetry.images]).any()
        ]:
            kept[:-1] &= ~np.any(lost, axis=0)
        return kept

    def averaged(self, symmetries: list[list[_Symmetry]], exact: float) -> np.ndarray | None:
        """The values, averaged until no symmetry changes them. None if they don't settle."""
        values = self.values * self.kept(symmetries)
        for sweep in range(_MOST_SWEEPS):
            largest = 0.0
            for number, some in enumerate(symmetries):
                total = np.zeros(len(self.keys), complex)
                for symmetry in some:
                    change = self._transformed(values, symmetry, sweep == 0) - values[:-1]
                    total, largest = total + change, max(largest, np.abs(change).max())
                values[:-1] += total / (len(some) + (number > 0))  # exchanges lack the identity
            if largest <= exact:
                return values[:-1]
        return None

    def images(self, elements: np.ndarray | slice, search: "_Search") -> np.ndarray:
        """The index of each element's image. Keys are linear in R, so R itself is not needed."""
        shifts = search.shifts @ _OFFSET_BITS
        starts, ends = search.sites * self.size - shifts, search.sites + shifts
        turned = self.R[elements] @ (_OFFSET_BITS @ search.turn)
        return self._find(turned + starts[self.a[elements]] + ends[self.b[elements]])

    def _find(self, keys: np.ndarray) -> np.ndarray:
        places = np.searchsorted(self.keys, keys) % len(self.keys)
        return np.where(self.keys[places] == keys, places, -1).astype(np.int32)

    def _transformed(self, values: np.ndarray, symmetry: _Symmetry, rounds: bool) -> np.ndarray:
        """The values after a symmetry, with the orbitals' phases that bring them nearest to before.

        `rounds` takes a phase as ±1 or ±i where the hoppings can't tell it from that.
        """
        images = values[symmetry.images].conj() if symmetry.conjugates else values[symmetry.images]
        phases = np.ones(self.size, complex)
        for site, hop in self.tree:
            if hop is not None:
                phase = _phase(images[hop], values[hop])
                simple = complex(round(phase.real), round(phase.imag))
                if rounds and abs(simple) == 1 and abs((phase - simple) * values[hop]) < self.slack:
                    phase = simple
                phases[site] = phases[self.a[hop]] * phase
        return np.asarray(images * phases[self.a] * phases[self.b].conj())

    @cached_property
    def turns(self) -> np.ndarray:
        """The integer matrices that roughly keep Σ |h|² d dᵀ, the spread of the hops d."""
        strengths = np.abs(self.values[:-1]) * ((self.a != self.b) | self.R.any(axis=1))
        strong = np.argsort(-strengths, kind="stable")[:_MOST_HOPS]
        strong = strong[strengths[strong] > 0]
        R, a, b, strengths = self.R[strong], self.a[strong], self.b[strong], strengths[strong]
        axes = np.flatnonzero(R.any(axis=0))
        if not len(axes):
            return np.eye(3, dtype=int)[None]
        places = balanced_positions(tuple(map(Bond, R, a, b, strengths)), self.size, 3)
        spans = ((R + places[b] - places[a]) * (strengths / strengths[0])[:, None])[:, axes]
        spread = spans.T @ spans + 1e-9 * np.eye(len(axes))
        # Among the shortest cell vectors, a rotation has no entries but -1, 0 and 1.
        basis = _shortest_basis(np.linalg.inv(spread))
        every = (np.indices((3,) * basis.size) - 1).reshape(*basis.shape, -1).transpose(2, 0, 1)
        every = every[np.abs(np.abs(np.linalg.det(every)) - 1) < 0.5]
        every = np.rint(basis @ every @ np.linalg.inv(basis)).astype(int)
        changes = np.abs(every @ spread @ every.transpose(0, 2, 1) - spread).max(axis=(1, 2))
        every = every[changes <= 0.05 * spread.max()]
        turns = np.tile(np.eye(3, dtype=int), (len(every), 1, 1))
        turns[:, axes[:, None], axes] = every
        return turns


class _Search:
    """A symmetry so far: orbital a of cell r goes to `sites[a]` of `turn` r + `shifts[a]`."""

    def __init__(self, matrix: _Matrix, turn: np.ndarray, conjugates: bool) -> None:
        self.matrix, self.turn, self.conjugates = matrix, turn, conjugates
        self.values = matrix.values.conj() if conjugates else matrix.values
        self.sites = np.full(matrix.size, -1)
        self.shifts = np.zeros((matrix.size, 3), int)
        self.phases = np.ones(matrix.size, complex)
        self.tries = _MOST_TRIES * matrix.size

    def completed(self, depth: int) -> _Symmetry | None:
        """A symmetry that keeps the choices for the tree's first `depth` orbitals."""
        if depth == self.matrix.size:
            return _Symmetry(self.matrix.images(slice(None), self), self.conjugates)
        return next(filter(None, (self.completed(depth + 1) for _ in self.choices(depth))), None)

    def choices(self, depth: int) -> Iterator[bool]:
        """Give the orbital at this depth each image that fits. Yields whether it has moved."""
        matrix, (site, hop) = self.matrix, self.matrix.tree[depth]
        is_free = np.abs(matrix.energies - matrix.energies[site]) <= matrix.slack
        is_free[self.sites[[earlier for earlier, _ in matrix.tree[:depth]]]] = False
        elements = matrix.to_earlier[site]
        for choice in self._images(hop, is_free):
            if self.tries <= 0:
                return
            self.tries -= 1
            self.sites[site], self.shifts[site], self.phases[site] = choice
            phases = self.phases[site].conj() * self.phases[matrix.b[elements]]
            errors = matrix.values[matrix.images(elements, self)] - phases * self.values[elements]
            sizes = np.abs(errors + phases * self.values[elements]) - np.abs(self.values[elements])
            # The phases come from rounded hoppings too, so they get more slack than the sizes.
            if np.all((np.abs(sizes) <= matrix.slack) & (np.abs(errors) <= 2 * matrix.slack)):
                yield bool(self.sites[site] != site or self.shifts[site].any())

    def _images(
        self, hop: int | None, is_free: np.ndarray
    ) -> Iterator[tuple[int, np.ndarray | int, complex]]:
        """The orbital, shift and phase that the end of this hop might get."""
        if hop is None:
            yield from ((site, 0, 1) for site in np.flatnonzero(is_free))
            return
        matrix, start = self.matrix, self.matrix.a[hop]
        hops = matrix.leaving[self.sites[start]]
        is_as_strong = np.abs(np.abs(matrix.values[hops]) - abs(self.values[hop])) <= matrix.slack
        for image in hops[is_as_strong & is_free[matrix.b[hops]]]:
            shift = matrix.R[image] - self.turn @ matrix.R[hop] + self.shifts[start]
            phase = self.phases[start] * _phase(matrix.values[image], self.values[hop])
            yield matrix.b[image], shift, phase


def _phase(image: complex, value: complex) -> complex:
    """The phase factor that turns `value` towards `image`."""
    product = complex(image) * complex(value).conjugate()
    return product / abs(product) if product else 1


def _shortest_basis(metric: np.ndarray) -> np.ndarray:
    """Columns of whole numbers that span the lattice, none of which another can shorten."""
    basis = np.eye(len(metric))
    for short, long in list(itertools.permutations(range(len(metric)), 2)) * 10:
        overlaps = basis[:, short] @ metric @ basis
        basis[:, long] -= round(overlaps[long] / overlaps[short]) * basis[:, short]
    return basis


def _as_bonds(
    R: np.ndarray, a: np.ndarray, b: np.ndarray, values: np.ndarray, exact: float
) -> tuple[Bond, ...]:
    """Parts whose sizes differ only by the arithmetic are made equal to the last bit."""
    parts = np.array([values.real, values.imag])
    sizes = np.unique(np.append(np.abs(parts), 0))
    firsts = sizes[np.diff(sizes, prepend=-np.inf) > exact]
    real, imaginary = np.sign(parts) * firsts[np.searchsorted(firsts, np.abs(parts), "right") - 1]
    offsets = map(tuple, R.tolist())
    return summed(map(Bond, offsets, a.tolist(), b.tolist(), (real + 1j * imaginary).tolist()))
