"""The levels of one Hamiltonian in Jordan–Wigner form, and mixtures of them.

Here an operator is a list of (coefficient, product), and a factor is (is it c†, mode), with
mode = 2·orbital + spin. Mode m is bit m of a state's number.
"""

from functools import cache, cached_property, lru_cache

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import eigsh

from tests.twin_operators import COMPLEX, REAL

LARGEST_DENSE = 1000
# In units of the extended rounding error of H: levels this close are degenerate, and levels this
# far apart have states that are right to 1e-6.
DEGENERATE, RESOLVED = 100, 1e6


class Unclear(Exception):
    """Rounding would decide the answer, so the twin gives none."""


@cache
def bit_counts(modes):
    return np.array([state.bit_count() for state in range(2**modes)])


@lru_cache(maxsize=4096)
def action(modes, product):
    """The product's nonzero elements: their rows, columns and signs."""
    starts = ends = np.arange(2**modes, dtype=np.int32)
    signs = np.ones(2**modes, np.int8)
    for creates, mode in reversed(product):
        allowed = (ends >> mode & 1) != creates
        starts, ends, signs = starts[allowed], ends[allowed] ^ 2**mode, signs[allowed]
        signs = np.where(bit_counts(modes)[ends & 2**mode - 1] % 2, -signs, signs)
    return ends, starts, signs


def fock_matrix(modes, operator, kind=complex):
    parts = [(kind(value), *action(modes, product)) for value, product in operator or [(0, ())]]
    values = np.concatenate([signs.astype(kind) * value for value, _, _, signs in parts])
    rows, columns = (np.concatenate([part[n] for part in parts]) for n in (1, 2))
    return sparse.csc_array((values, (rows, columns)), shape=(2**modes,) * 2)


def bilinear(matrix):
    """Σ matrix[i, j] c†_i c_j, without the elements that are only rounding."""
    noise = 30 * np.finfo(matrix.dtype).eps * abs(matrix).max()
    places = np.argwhere(abs(matrix) > noise).tolist()
    return [(matrix[i, j], ((True, i), (False, j))) for i, j in places]


def eigh(matrix):
    try:
        return np.linalg.eigh(matrix.astype(complex))
    except np.linalg.LinAlgError:  # divide and conquer fails on a few very degenerate matrices
        return linalg.eigh(matrix.astype(complex), driver="ev")


class Spectrum:
    """Blocks are labelled (N, N↑), or (N, 0) if Sᶻ is not conserved."""

    def __init__(self, modes, hamiltonian, conserves_sz):
        self.modes, self.matrix = modes, fock_matrix(modes, hamiltonian, COMPLEX)
        self.norm = float(abs(self.matrix).sum(axis=0).max()) or 1
        self.rounding = float(np.finfo(REAL).eps) * self.norm
        sizes = (float(abs(value)) for value, _ in hamiltonian)
        smallest = min((x for x in sizes if x > DEGENERATE * self.rounding), default=self.norm)
        # The smallest term could split levels in second order, by too little to be seen.
        self.may_hide_a_splitting = smallest**2 / self.norm < DEGENERATE * self.rounding
        assert abs(self.matrix - self.matrix.conj().T).max() <= 1e-15 * self.norm
        counts = bit_counts(modes)
        ups = counts[np.arange(2**modes) & int("01" * (modes // 2), 2)] * conserves_sz
        labels, self.block_of = np.unique(counts * (modes + 1) + ups, return_inverse=True)
        self.labels = [divmod(int(label), modes + 1) for label in labels]
        self.members = {
            label: np.flatnonzero(self.block_of == n) for n, label in enumerate(self.labels)
        }
        self._levels = {}

    def levels(self, label):
        """A block's energies and states. A large block gives only its lowest few."""
        if label not in self._levels:
            block = self.matrix[:, self.members[label]][self.members[label]]
            if (size := block.shape[0]) <= LARGEST_DENSE:
                energies, states = eigh(block.toarray())
            else:
                start = np.random.default_rng(0).normal(size=size)
                energies, states = eigsh(block.astype(complex), 2, which="SA", v0=start)
                energies, states = np.sort(energies), states[:, np.argsort(energies)]
            # Diagonalise again among the lowest levels, with H applied in extended precision.
            count = np.count_nonzero(energies < energies[0] + 1e-5 * self.norm)
            low, energies = states[:, :count].astype(COMPLEX), energies.astype(REAL)
            shifted = low.conj().T @ (block @ low - energies[0] * low)
            shifts, turn = eigh(shifted)
            energies[:count], states[:, :count] = energies[0] + shifts.astype(REAL), low @ turn
            self._levels[label] = energies, states
        return self._levels[label]

    def sector(self, particles):
        return [label for label in self.labels if label[0] == particles]

    def lowest(self, labels):
        return min(self.levels(label)[0][0] for label in labels)

    @cached_property
    def lowest_by_number(self):
        return np.array([self.lowest(self.sector(n)) for n in range(self.modes + 1)])

    def ground(self, labels):
        """Equal weights on the lowest states of these blocks."""
        chosen, lowest = {}, self.lowest(labels)
        for label in labels:
            above = (self.levels(label)[0] - lowest) / self.rounding
            if np.any((above > DEGENERATE) & (above < RESOLVED)):
                raise Unclear("a level lies too close above the ground state")
            if above[0] <= DEGENERATE:
                chosen[label] = above <= DEGENERATE
                assert len(above) == len(self.members[label]) or not chosen[label].all()
        count = sum(flags.sum() for flags in chosen.values())
        if count > 1 and self.may_hide_a_splitting:
            raise Unclear("a degenerate ground state may be split by less than rounding")
        return {label: flags / count for label, flags in chosen.items()}


class Mixture:
    """A probability for each level of a spectrum, by block."""

    def __init__(self, spectrum, weights):
        self.spectrum = spectrum
        self.weights = {label: p for label, p in weights.items() if p.max() > 1e-18}

    def occupied(self):
        for label, p in self.weights.items():
            energies, states = self.spectrum.levels(label)
            yield label, p[p > 1e-18], energies[p > 1e-18], states[:, p > 1e-18]

    @cached_property
    def density_matrix(self):
        """Its blocks, one after another, and where each state's row and column start in that."""
        size = 2**self.spectrum.modes
        rows, columns, blocks = np.full(size, -1), np.zeros(size, int), []
        for label, p, _, states in self.occupied():
            members = self.spectrum.members[label]
            columns[members] = np.arange(len(members))
            rows[members] = sum(map(len, blocks)) + len(members) * columns[members]
            blocks.append((states * p @ states.conj().T).ravel())
        return np.concatenate(blocks), rows, columns

    def mean(self, operator):
        (rho, rows, columns), block_of = self.density_matrix, self.spectrum.block_of
        total = 0j
        for value, product in operator:
            ends, starts, signs = action(self.spectrum.modes, product)
            kept = (block_of[ends] == block_of[starts]) & (rows[starts] >= 0)
            total += complex(value) * (signs[kept] @ rho[rows[starts[kept]] + columns[ends[kept]]])
        return total

    def mean_square(self, operator):
        """⟨O†O⟩."""
        matrix, members = fock_matrix(self.spectrum.modes, operator), self.spectrum.members
        total = 0
        for label, p, _, states in self.occupied():
            columns = matrix[:, members[label]]
            total += np.sum(states.conj() * (columns.conj().T @ columns @ states) @ p).real
        return total

    @cached_property
    def one_body(self):
        """⟨c†_i c_j⟩."""
        modes = range(self.spectrum.modes)
        return np.array([[self.mean([(1, ((True, i), (False, j)))]) for j in modes] for i in modes])

    def transitions(self, operators):
        """For each pair of blocks: p_n, E_m - E_n by [m, n], and ⟨m|O|n⟩ by [O, m, n]."""
        spectrum = self.spectrum
        matrices = sparse.vstack([fock_matrix(spectrum.modes, o) for o in operators], "csc")
        for label, p, energies, states in self.occupied():
            columns = matrices[:, spectrum.members[label]].tocsr()
            reached = spectrum.block_of[columns.tocoo().row % 2**spectrum.modes]
            for target in (spectrum.labels[n] for n in np.unique(reached)):
                ends, bras = spectrum.levels(target)
                assert len(ends) == len(bras), "the block is too large for a spectrum"
                rows = np.arange(len(operators))[:, None] * 2**spectrum.modes
                moved = columns[(rows + spectrum.members[target]).ravel()] @ states
                elements = bras.conj().T @ moved.reshape(len(operators), len(ends), len(p))
                yield p, np.subtract.outer(ends, energies).astype(float), elements
