"""Average hoppings over symmetries that mix an atom's orbitals, as a rotation mixes p_x and p_y.

The hoppings are blocks h_e between atoms a_e and b_e. A symmetry takes block e to block e', with
h_e' = U_a h_e U_b† for some unitary matrix U on each atom. It may conjugate h_e first.
"""

from collections.abc import Sequence

import numpy as np

_MOST_SWEEPS = 30


def averaged_blocks(
    blocks: np.ndarray,
    a: np.ndarray,
    b: np.ndarray,
    candidates: Sequence[tuple[np.ndarray, bool]],
    slack: float,
    exact: float,
) -> np.ndarray | None:
    """The blocks, averaged over those candidates that hold to within `slack`, until `exact`.

    Args:
        blocks: [e, orbital, orbital], with each block listed both ways.
        a, b: [e], the atoms that a block joins.
        candidates: Each block's image e', or -1 if that is zero, and whether it is conjugated.

    Returns:
        The new blocks, or None if they don't settle.
    """
    for _ in range(_MOST_SWEEPS):
        padded = np.concatenate([blocks, 0 * blocks[:1]])
        total, largest, holding = np.zeros_like(blocks), 0.0, []
        for images, conjugates in candidates:
            moved = padded[images].conj() if conjugates else padded[images]
            U = _best_unitaries(blocks, moved, a, b, slack)
            change = U[a].conj().transpose(0, 2, 1) @ moved @ U[b] - blocks
            if (size := np.abs(change).max()) <= 2 * slack:
                total, largest = total + change, max(largest, size)
                holding.append((images, conjugates))
        if largest <= exact:
            return blocks
        blocks, candidates = blocks + total / len(holding), holding
    return None


def _best_unitaries(
    blocks: np.ndarray, moved: np.ndarray, a: np.ndarray, b: np.ndarray, slack: float
) -> np.ndarray:
    """[atom, orbital, orbital]: the U that minimise Σ_e ‖moved_e U_b - U_a blocks_e‖²."""
    atoms, width = max(a.max(), b.max()) + 1, blocks.shape[1]
    form, one = np.zeros((atoms, width, width) * 2, complex), np.eye(width)
    for first, second in set(zip(a.tolist(), b.tolist(), strict=True)):
        h, g = (each[(a == first) & (b == second)] for each in (blocks, moved))
        cross = np.tensordot(g, h.conj(), (0, 0)).transpose(0, 2, 1, 3)
        form[first, :, :, second] -= 2 * cross  # the reverse blocks give its adjoint
        on_left, on_right = np.einsum("eji,ejk->ik", g.conj(), g), np.einsum("eij,ekj", h.conj(), h)
        form[second, :, :, second] += np.einsum("ik,jl->ijkl", on_left, one)
        form[first, :, :, first] += np.einsum("ik,jl->ijkl", one, on_right)
    misfits, solutions = np.linalg.eigh(form.reshape(atoms * width**2, -1))
    # Orbitals that no hopping joins have separate solutions. A generic sum has a part of each.
    solutions = solutions[:, misfits <= misfits[0] + blocks.size * slack**2 + 1e-13 * misfits[-1]]
    generic = solutions @ (solutions.conj().T @ np.sin(np.arange(1, len(solutions) + 1) ** 2))
    left, _, right = np.linalg.svd(generic.reshape(atoms, width, width))
    return np.asarray(left @ right)
