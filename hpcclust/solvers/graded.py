"""Ground states of a Hamiltonian whose terms differ by many orders of magnitude.

With H = A + B and B far smaller than A, levels that A leaves degenerate split by as little as
B²/A, such as t²/U at strong coupling. Rounding in A alone can exceed that. So A is diagonalised by
itself, its degeneracy is made exact, and only then is B added.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hpcclust.hamiltonian.block import Block
from hpcclust.model.bounds import rounding_error
from hpcclust.model.definition import Model
from hpcclust.solvers.levels import Level
from hpcclust.solvers.problem import Problem

_SMALL = 1e-3
_EPSILON = float(np.finfo(float).eps)


def finest_splitting(model: Model) -> float:
    """The splitting B²/A, or infinity if no term is small enough for it to be a concern."""
    scales = _scales(model)
    small = [scale for scale in scales if 0 < scale < _SMALL * max(scales)]
    return max(small) ** 2 / max(scales) if small else math.inf


def has_blurred_term(model: Model) -> bool:
    """Whether a term is so near rounding that its effect on a degenerate state is blurred.

    `graded_ground_states` resolves such a term only if all of its kind are as small.
    """
    sizes = [abs(product.value) for product in model.operator.products]
    sizes += [abs(wave.V) for wave in model.potential if wave.V]
    least_kind = min((scale for scale in _scales(model) if scale), default=0.0)
    return min(sizes, default=math.inf) < min(_SMALL * least_kind, 1e5 * rounding_error(model))


def graded_ground_states(blocks: Sequence[tuple[Problem, Block]]) -> list[tuple[Problem, Level]]:
    """Every state of these blocks, which share one model, that ties for the lowest energy."""
    model = blocks[0][0].model
    scales = _scales(model)
    is_large = [scale >= _SMALL * max(scales) for scale in scales]
    large, small = _part(model, is_large), _part(model, [not flag for flag in is_large])
    systems = [np.linalg.eigh(p.with_model(large).dense(block)[0]) for p, block in blocks]
    offset = min(energies[0] for energies, _ in systems)
    norm = max(max(scales), *(np.abs(energies).max() for energies, _ in systems))
    # Rounding mixes states this far apart by only 1e-8. The lowest window is diagonalised again.
    window = 1e8 * _EPSILON * norm
    candidates, small_norm = [], window
    for (problem, block), (energies, rotation) in zip(blocks, systems, strict=True):
        above = np.where(energies - offset < 1e3 * _EPSILON * norm, 0, energies - offset)
        matrix = rotation.conj().T @ problem.with_model(small).dense(block)[0] @ rotation
        small_norm = max(small_norm, np.abs(matrix).sum(axis=1).max())
        matrix += np.diag(above)
        rough, vectors = np.linalg.eigh(matrix)
        low = vectors[:, rough <= rough[0] + window]
        fine, mixing = np.linalg.eigh(low.conj().T @ (matrix @ low))
        states = (rotation @ low @ mixing).T
        candidates += [(e, problem, block, state) for e, state in zip(fine, states, strict=True)]
    highest = min(energy for energy, *_ in candidates) + 100 * _EPSILON * small_norm
    return [
        (problem, Level(offset + energy, _EPSILON * norm, "lapack", block, state))
        for energy, problem, block, state in candidates
        if energy <= highest
    ]


def _scales(model: Model) -> tuple[float, float, float]:
    return model.cell.hopping, model.potential_scale, model.interaction.scale


def _part(model: Model, kept: Sequence[bool]) -> Model:
    """The model with only the terms that `kept` flags, of (hopping, potential, interaction)."""
    hopping, potential, interaction = kept
    return replace(
        model,
        cell=model.cell.weighted(lambda bond: hopping if bond.is_hop else potential),
        potential=model.potential if potential else (),
        interaction=model.interaction.times(interaction),
    )
