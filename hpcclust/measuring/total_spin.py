"""The total spin S of levels, where spin rotations are a symmetry.

A solver may mix degenerate levels of different S, and may stop in the middle of such a group. So
the states of each group are split into their parts of definite S, each of which is a level too.
"""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from hpcclust.hamiltonian.block import Block
from hpcclust.hamiltonian.operators import Operator, of_strings, spin_flips
from hpcclust.measuring.acting import act
from hpcclust.solvers.levels import Level, search_blocks
from hpcclust.solvers.problem import Problem

# A weight of higher spins below this is an error of the solver.
_NEGLIGIBLE = 1e-6


def lowest_with_spin(problem: Problem, blocks: Iterable[Block], count: int) -> np.ndarray:
    """The `count` lowest levels of these blocks, ascending, as [level, (energy, residual, S)]."""

    def with_spins(found: Iterator[Level]) -> list[tuple[float, float, float]]:
        levels = sorted(found, key=lambda level: level.energy)
        spins = total_spins(problem, levels) if levels else []
        return [(level.energy, level.residual, S) for level, S in zip(levels, spins, strict=True)]

    found = search_blocks(problem, blocks, count, f"lowest {count} with spin", with_spins)
    return np.array([row for row, _ in found])


def total_spins(problem: Problem, levels: Sequence[Level]) -> list[float]:
    """The S of each level. They must be of one block, ascending, and come with their vectors."""
    energies = np.array([level.energy for level in levels])
    blur = 100 * max(level.residual for level in levels) + 1e-13 * problem.width
    groups = np.split(np.arange(len(levels)), np.flatnonzero(np.diff(energies) > blur) + 1)
    vectors = [np.asarray(level.vector) for level in levels]
    # One vector isn't copied, since it may take a good part of the memory.
    block, states = levels[0].block, np.transpose(vectors) if vectors[1:] else vectors[0][:, None]
    least = abs(block.charges.spin)
    # [k][group]: ⟨i|(S⁻)^k (S⁺)^k|j⟩
    moments = [[np.eye(len(group)) for group in groups]]
    while raising := _raising(block):
        block, states = raising.target, act(problem, raising, states, rough=True)
        columns = (states[:, group[0] : group[-1] + 1] for group in groups)
        products = [(raised.conj().T @ raised).ravel() for raised in columns]
        total = block.comm.allreduce(np.concatenate(products))
        if np.abs(total).max() < _NEGLIGIBLE:
            break
        parts = np.split(total, np.cumsum([len(group) ** 2 for group in groups])[:-1])
        moments.append([part.reshape(math.isqrt(len(part)), -1) for part in parts])
    return [
        spin
        for group, group_moments in zip(groups, zip(*moments, strict=True), strict=True)
        for spin in _by_energy(_projectors(group_moments, least), energies[group], least)
    ]


def spins_by_counting(
    energies: np.ndarray, higher: Iterable[np.ndarray], least: float, tie: float
) -> np.ndarray:
    """S of ascending levels at |Sᶻ| = `least`, given the ascending levels of each higher |Sᶻ|.

    A multiplet of spin S has one level at each Sᶻ up to S.
    """
    spins = np.full(len(energies), least)
    later_copies = np.searchsorted(energies, energies + tie) - np.arange(len(energies)) - 1
    for levels in higher:
        copies = np.searchsorted(levels, energies + tie) - np.searchsorted(levels, energies - tie)
        if not copies.any():
            break
        spins += later_copies < copies
    return spins


def _raising(block: Block) -> Operator | None:
    """S⁺, or S⁻ if Sᶻ < 0. None if it gives zero."""
    flips = spin_flips(np.eye(block.conserved.orbitals), raises=block.charges.spin >= 0)
    return next(iter(of_strings(block, flips)), None)


def _projectors(moments: Sequence[np.ndarray], least: float) -> list[np.ndarray]:
    """⟨i|P_S|j⟩ for S = least, least + 1, …, from a group's ⟨i|(S⁻)^k (S⁺)^k|j⟩.

    The k-th moment holds only S ≥ least + k, so they are found from the highest S down.
    """

    def gain(S: float, steps: int) -> float:
        return math.prod(S * (S + 1) - (least + n) * (least + n + 1) for n in range(steps))

    projectors: list[np.ndarray] = []
    for k in reversed(range(len(moments))):
        known = sum(gain(least + k + 1 + n, k) * higher for n, higher in enumerate(projectors))
        projectors.insert(0, (moments[k] - known) / gain(least + k, k))
    return projectors


def _by_energy(projectors: list[np.ndarray], energies: np.ndarray, least: float) -> list[float]:
    """The spins of a group's heaviest parts, one for each level, in the order of their energies."""
    if len(energies) == 1:
        return [least + int(np.argmax([projector.real for projector in projectors]))]
    weights, mixings = np.linalg.eigh(projectors)
    is_kept = np.argsort(np.argsort(-weights, axis=None)).reshape(weights.shape) < len(energies)
    parts = []
    for k, (mixing, kept) in enumerate(zip(mixings, is_kept, strict=True)):
        matrix = mixing[:, kept].conj().T * (energies - energies[0]) @ mixing[:, kept]
        parts += [(energy, least + k) for energy in np.linalg.eigvalsh(matrix)]
    return [spin for _, spin in sorted(parts)]
