"""Any fermion operator on a supercluster, as a sum of products of an up-spin and a down-spin part.

Each product of the operator is A_r B_r, where A has its up-spin factors and B its down-spin ones.
In the site basis, the sum over the cluster's cells r is taken as it stands. In the momentum basis
it is Σ_p A(p) B(q - p), where A(p) is the part of A that transfers the momentum p. Products that
share their A become one term. Nothing here depends on the number of particles.
"""

import itertools
from collections import defaultdict
from collections.abc import Hashable, Iterator
from functools import cache, lru_cache

import numpy as np

from hpcclust.grouping import grouped
from hpcclust.hamiltonian.basis import Basis
from hpcclust.hamiltonian.spin import Strings, summed_at
from hpcclust.model.fermions import DOWN, UP, FermionOperator, Place, Product
from hpcclust.model.momenta import cluster_labels
from hpcclust.model.one_body import without_rounding
from hpcclust.model.placement import lies_inside, site_amplitudes

# One term: the sum of some strings of the up spin, times the sum of some of the down spin.
StringPair = tuple[list[Strings], list[Strings]]


def string_pairs(
    operator: FermionOperator, basis: Basis, k: np.ndarray, q: int = 0
) -> list[StringPair]:
    """Σ_r exp(i q·r) O_r over the cells of each cluster.

    Args:
        k: [axis, slot]: the supercluster's wave vectors.
        q: One of the cluster's own momenta, by its label.
    """
    return _string_pairs(operator, basis, tuple(map(tuple, k.tolist())), q)


@lru_cache(maxsize=512)  # every sector of a supercluster asks for the same ones
def _string_pairs(
    operator: FermionOperator, basis: Basis, wave_vectors: tuple[tuple[float, ...], ...], q: int
) -> list[StringPair]:
    pattern, Nc, k = basis.pattern, basis.pattern.Nc, np.array(wave_vectors)
    labels, cells = cluster_labels(Nc), Nc.real_space.vectors(np.arange(Nc.cells))
    in_sites = basis.rotation is not None
    label_of = np.arange(pattern.orbitals) // pattern.cell_sites % Nc.cells

    @cache
    def amplitudes(place: Place) -> np.ndarray:
        found = site_amplitudes(pattern, k, place)
        return without_rounding(found @ basis.rotation if in_sites else found, 1e-13)

    @cache
    def determinants(places: tuple[Place, ...], at: int) -> tuple[np.ndarray, np.ndarray]:
        return _determinants([amplitudes(place)[at] for place in places])

    @cache
    def parts(created: tuple[Place, ...], removed: tuple[Place, ...], at: int) -> list[Strings]:
        """The one-spin product at a cell; in the momentum basis, split by its transfer p."""
        (to, made), (start, taken) = determinants(created, at), determinants(removed, at)
        i, j = np.indices((len(to), len(start))).reshape(2, -1)
        whole = Strings(to[i], start[j], made[i].conj() * taken[j])
        if in_sites:
            return [whole]
        transfers = labels.subtract[labels.total(label_of[to])[i], labels.total(label_of[start])[j]]
        return [Strings(*(own[transfers == p] for own in whole)) for p in range(Nc.cells)]

    terms: dict[Hashable, tuple[list[Strings], list[Strings]]] = defaultdict(lambda: ([], []))
    for whole_product in operator.products:
        product, offset = _anchored(whole_product)
        up, down, value = _by_spin(product)
        waves = Nc.characters(np.array([q]), cells - offset[:, None])[0]
        if pattern.open_ends:
            waves = waves * lies_inside(product, Nc)
        for at, p, weight in _summands(pattern.slots, Nc.cells, waves, in_sites):
            first, second = (
                parts(*up, at)[p],
                parts(*down, at)[0 if in_sites else labels.subtract[q, p]],
            )
            if not (len(first.values) and len(second.values)):
                continue
            # A part that leaves its spin alone is the identity, wherever it stands.
            if any(down):
                shared, varying, lists = first, second, terms[(up, at, p) if any(up) else DOWN]
            else:
                shared, varying, lists = second, first, terms[UP, first.adds][::-1]
            lists[0][:] = [shared]
            lists[1].append(varying._replace(values=varying.values * (value * weight)))
    merged = ((_merged(up), _merged(down)) for up, down in terms.values())
    return _joined([pair for pair in merged if all(pair)])


def _joined(pairs: list[StringPair]) -> list[StringPair]:
    """The same sum, with A₁B + A₂B written as (A₁ + A₂)B. The kernel's cost goes by the terms."""

    def key(pair: StringPair) -> Hashable:
        up, down = pair
        return up[0].adds, *((own.created.shape, *map(np.ndarray.tobytes, own)) for own in down)

    joined = (
        (_merged([own for up, _ in alike for own in up]), alike[0][1]) if alike[1:] else alike[0]
        for alike in grouped(pairs, key).values()
    )
    return [pair for pair in joined if pair[0]]


def _summands(
    slots: int, cells: int, waves: np.ndarray, in_sites: bool
) -> Iterator[tuple[int, int, complex]]:
    """Each part of the sum over cells: its cluster and cell, its transfer p, and its weight."""
    for at in range(slots):
        r = at % cells
        if not in_sites:
            yield at - r, r, cells * waves[0]
        elif waves[r]:
            yield at, 0, waves[r]


def _anchored(product: Product) -> tuple[Product, np.ndarray]:
    """The product moved so that its first up-spin factor is in cell 0, and where that was."""
    if not product.places:
        return product, np.zeros(1, np.int64)
    offset = np.array(min(product.places).R)
    return product.moved((-offset).tolist()), offset


_OneSpin = tuple[tuple[Place, ...], tuple[Place, ...]]


def _by_spin(product: Product) -> tuple[_OneSpin, _OneSpin, complex]:
    """The created and removed places of each spin, and the value of (up part)(down part)."""
    up, down = (
        tuple(tuple(p for p in own if p.spin == spin) for own in product[:2]) for spin in (UP, DOWN)
    )
    sign = (-1) ** (len(up[1]) * (len(down[0]) + len(down[1])))
    return (up[0], up[1]), (down[0], down[1]), sign * product.value


def _determinants(amplitudes: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The product of the operators Σ_i α_i c_i: its sets of orbitals [set, n], and their values."""
    if not amplitudes:
        return np.empty((1, 0), np.int64), np.ones(1)
    rows = np.array(amplitudes)
    used = np.flatnonzero(rows.any(axis=0)).tolist()
    sets = np.array(list(itertools.combinations(used, len(rows))), np.int64).reshape(-1, len(rows))
    values = without_rounding(np.linalg.det(rows[:, sets].swapaxes(0, 1)), 1e-15)
    return sets[values != 0], values[values != 0]


def _merged(strings: list[Strings]) -> list[Strings]:
    """The same sum, with one `Strings` of each length, and each string in it once."""
    merged = []
    for length in sorted({own.created.shape[1] for own in strings}):
        alike = (own for own in strings if own.created.shape[1] == length)
        created, removed, values = (np.concatenate(part) for part in zip(*alike, strict=True))
        orbitals = np.column_stack([created, removed])
        # Each string as one number, whose digits are its orbitals.
        base = orbitals.max(initial=0) + 1
        digits = base ** np.arange(orbitals.shape[1])[::-1]
        kept, sums = summed_at(orbitals @ digits, values)
        if len(kept):
            distinct = kept[:, None] // digits % base
            merged.append(Strings(distinct[:, :length], distinct[:, length:], sums))
    return merged
