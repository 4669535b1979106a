"""The particle–hole pairs that a one-body operator makes in a state without interaction."""

import numpy as np

from hpcclust.model.fermions import FermionOperator
from hpcclust.model.modes import Modes
from hpcclust.model.placement import lies_inside


class Transitions:
    """O(q) = Σ_r exp(i q·r) O_r between the modes, for the cluster's momentum with the label q.

    It takes each set of momenta that the one-body part mixes to one other such set.

    Attributes:
        costs, strengths: ε_n - ε_m and |⟨n|O(q)|m⟩|² f_m (1 - f_n), for each pair of modes.
    """

    def __init__(
        self, modes: Modes, filled: np.ndarray, h: float, operator: FermionOperator, q: int
    ) -> None:
        self._modes, model, whole = modes, modes.model, modes.partition
        L, self._starts = model.lattice, np.concatenate([own.momenta for own in whole.patterns])
        ends = L.shifted(self._starts, (L.over(model.Nc) @ model.Nc.vectors(q)).tolist())
        self._targets = whole.supercluster_of[ends[:, 0]]
        # [set, n, m]
        self._elements = (
            _with_open_ends(modes, operator, q)
            if model.open_ends
            else _between_momenta(modes, operator, self._starts, ends)
        )
        levels, f = (
            np.concatenate(modes.by_set(own)) for own in (modes.levels_in_field(h), filled)
        )
        self.costs = (levels[self._targets, :, None] - levels[:, None]).ravel()
        chances = (1 - f[self._targets, :, None]) * f[:, None]
        self.strengths = (np.abs(self._elements) ** 2 * chances).ravel()

    def shell_weight(self, modes: np.ndarray, groups: np.ndarray) -> float:
        """Σ |tr O P|² - tr O† P O P, over the projectors P on the parts of a shell.

        Args:
            modes: A mask of the shell's modes.
            groups: [momentum]: which part it is in.
        """
        held, group = np.concatenate(self._modes.by_set(modes)), groups[self._starts[:, 0]]
        inside = self._elements * held[self._targets, :, None] * held[:, None]
        traces = np.einsum("kmm->k", inside) * (self._targets == np.arange(len(held)))
        direct = sum((np.bincount(group, own) ** 2).sum() for own in (traces.real, traces.imag))
        return float(direct - (np.abs(inside[group == group[self._targets]]) ** 2).sum())


def _between_momenta(
    modes: Modes, operator: FermionOperator, starts: np.ndarray, ends: np.ndarray
) -> np.ndarray:
    """[set, n, m]: ⟨n|O(q)|m⟩, where O(q) takes the momenta `starts` [set, slot] to `ends`."""
    model, size = modes.model, modes.amplitudes.shape[-1]
    before, after = (model.lattice.wave_vectors(own, model.twist) for own in (starts, ends))
    matrices = np.zeros((*starts.shape, *(2, model.cell.sites) * 2), complex)
    for (i,), (j,), value in operator.products:
        phases = np.tensordot(j.R, before, 1) - np.tensordot(i.R, after, 1)
        matrices[:, :, i.spin, i.site, j.spin, j.site] += value * np.exp(1j * phases)
    kets = np.einsum("kisatb,kitbm->kisam", matrices, modes.amplitudes[starts])
    bras = modes.amplitudes[ends].reshape(len(ends), -1, size).conj().swapaxes(1, 2)
    return np.asarray(bras @ kets.reshape(len(ends), -1, size))


def _with_open_ends(modes: Modes, operator: FermionOperator, q: int) -> np.ndarray:
    """[1, n, m]: the same elements, summed over the cells at which each product fits."""
    L, size = modes.model.lattice, modes.amplitudes.shape[-1]
    cells = L.real_space.vectors(np.arange(L.cells))
    # [cell, spin, site, mode]
    on_sites = np.tensordot(L.characters(np.arange(L.cells), cells).T, modes.amplitudes, 1)
    elements, waves = np.zeros((size, size), complex), L.characters(np.array([q]), cells)[0]
    for product in operator.products:
        bras, kets = (
            on_sites[L.real_space.index(cells + np.array(p.R)[:, None]), p.spin, p.site]
            for p in product.places
        )
        elements += (bras.conj().T * (product.value * waves * lies_inside(product, L))) @ kets
    return np.asarray(elements[None] / L.cells)
