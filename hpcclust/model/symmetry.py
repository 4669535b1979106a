"""The symmetries of a whole model: those of its cell that all its other parts share."""

import itertools
import math
from collections import defaultdict
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache

import numpy as np

from hpcclust.model.cell_symmetry import ROUNDING, CellSymmetry, cell_symmetries
from hpcclust.model.definition import Model
from hpcclust.model.interaction import Interaction
from hpcclust.model.one_body import wave_amplitudes
from hpcclust.model.torus import Rows, Torus, Vector

Beta = tuple[Fraction, ...]


@dataclass(frozen=True, slots=True)
class Symmetry:
    """A map of each momentum j to `turn` j + `shift`, which leaves the spectrum alone.

    Attributes:
        in_cell: What it does in real space, and so to any operator.
        keeps_orbitals: One-body expectation values follow by relabelling the momenta, and by
            complex conjugation if it `conjugates`.
    """

    turn: Rows
    shift: Vector
    in_cell: CellSymmetry
    keeps_orbitals: bool

    @property
    def conjugates(self) -> bool:
        return self.in_cell.conjugates

    @property
    def swaps_holes(self) -> bool:
        return self.in_cell.swaps_holes

    @property
    def flips_spin(self) -> bool:
        return self.in_cell.flips_spin

    def __call__(self, momenta: np.ndarray, L: Torus) -> np.ndarray:
        moved = np.tensordot(self.turn, L.vectors(momenta), 1)
        return L.index(moved + np.reshape(self.shift, (-1,) + (1,) * momenta.ndim))


def symmetries(model: Model) -> tuple[Symmetry, ...]:
    """The model's symmetries, the identity first. Each is tested on every term of H."""
    if model.interaction.is_plain:
        # A U that is the same everywhere breaks nothing, so a scan of it shares one search.
        model = replace(model, interaction=Interaction((0.0,) * model.cell.sites))
    return _symmetries(model)


def uniform_potential(model: Model) -> np.ndarray:
    """[spin, site]: the part of a site's energy that is the same in every cell."""
    return np.asarray(_potential_components(model)[(Fraction(0),) * model.cell.axes].real)


@lru_cache(maxsize=256)
def _symmetries(model: Model) -> tuple[Symmetry, ...]:
    candidates = cell_symmetries(model.cell)[: 1 if model.open_ends else None]
    potential = _potential_components(model)
    found: dict[tuple[Rows, Vector, bool, bool], Symmetry] = {}
    for candidate in candidates:
        moves = _on_lattice(model, candidate)
        if moves is None:
            continue
        swaps_holes, flips_spin = candidate.swaps_holes, candidate.flips_spin
        key = (*moves, swaps_holes, flips_spin)
        if key in found and (found[key].keeps_orbitals or swaps_holes):
            continue
        if not (_keeps_clusters(model, candidate) and _keeps_interaction(model, candidate)):
            continue
        translates = _translates(model, potential, candidate)
        if translates is not None:
            relabels = candidate.keeps_sites and not (translates or swaps_holes or flips_spin)
            found[key] = Symmetry(*moves, candidate, relabels)
    return tuple(found.values())


def _on_lattice(model: Model, symmetry: CellSymmetry) -> tuple[Rows, Vector] | None:
    """The symmetry's turn and shift of j; None unless it keeps the twisted lattice's momenta."""
    L = model.lattice
    # Python's integers, since the product of three large matrices can overflow.
    whole = L.matrix.astype(object) @ symmetry.on_momenta @ L.adjugate.astype(object)
    if (whole % L.cells).any():
        return None
    turn, twist = (whole // L.cells).astype(np.int64), np.array(model.twist)
    boost, odd = np.divmod(L.matrix @ symmetry.boost, 2)
    shift = (turn @ twist - twist) / (2 * math.pi) + odd / 2
    if np.abs(shift - np.rint(shift)).max() > ROUNDING:
        return None
    reduced = L.vectors(L.index(np.rint(shift).astype(np.int64) + boost))
    return tuple(map(tuple, turn.tolist())), tuple(reduced.tolist())


def _keeps_clusters(model: Model, symmetry: CellSymmetry) -> bool:
    """Clusters that aren't a subgroup have only the symmetries of their box."""
    if model.step is None:
        return True
    turn = np.abs(symmetry.site_map.turn)
    rings = list(zip(model.Nc.shape, model.step, strict=True))
    permutes = turn.sum() == len(turn) and [rings[a] for a in turn.argmax(axis=1)] == rings
    return permutes and not symmetry.site_map.shifts.any()


def _keeps_interaction(model: Model, symmetry: CellSymmetry) -> bool:
    interaction = model.interaction
    if interaction.is_on_site:
        return tuple(interaction.U[a] for a in symmetry.site_map.sites) == interaction.U
    # What holes feel of the full shell is known only for densities.
    if symmetry.swaps_holes and interaction.rest:
        return False
    operator = _as_operator(interaction, model.cell.axes)
    image = symmetry.of_operator(operator)
    return image == operator or not image.per_cell() - operator


_as_operator = lru_cache(maxsize=4)(Interaction.operator)


def _potential_components(model: Model) -> dict[Beta, np.ndarray]:
    """By β mod 1, [spin, site]: the coefficient of exp(2πi β·r) in the energy of a site."""
    energies = model.cell.site_energies
    components: dict[Beta, np.ndarray] = defaultdict(lambda: np.zeros(energies.shape, complex))
    components[(Fraction(0),) * model.cell.axes] += energies
    for wave in model.potential:
        amplitudes = wave_amplitudes(model, wave)
        components[tuple(part % 1 for part in wave.beta)] += amplitudes
        components[tuple(-part % 1 for part in wave.beta)] += amplitudes.conj()
    return dict(components)


def _translates(
    model: Model, potential: dict[Beta, np.ndarray], symmetry: CellSymmetry
) -> bool | None:
    """Whether the symmetry needs a translation to restore the potential; None if none can."""
    site_map, sign = symmetry.site_map, -1 if symmetry.swaps_holes else 1
    spins = slice(None, None, -1 if symmetry.flips_spin else 1)
    scale = max(float(np.abs(values).max()) for values in potential.values())
    translations = _translations(model)
    works = np.ones(len(translations), bool)
    for beta, values in potential.items():
        after = values[spins][:, site_map.sites]
        if symmetry.swaps_holes and not any(beta):
            # Holes feel the full shell, and their energies may differ by one constant.
            sums = (after + values).real + model.interaction.full_shell_potential(model.Nc)
            works &= np.ptp(sums) <= ROUNDING * max(scale, model.interaction.scale)
            continue
        source = tuple(part % 1 for part in np.array(beta, object) @ site_map.turn)
        if source not in potential:
            return None
        turns = (translations[:, None] + site_map.shifts) @ np.array(beta, float) % 1
        errors = np.exp(2j * np.pi * turns)[:, None] * after - sign * potential[source]
        works &= np.abs(errors).max(axis=(1, 2)) <= ROUNDING * scale
    return bool(works.argmax()) if works.any() else None


def _translations(model: Model) -> np.ndarray:
    """[translation, axis]: the lattice's shifts that leave the clusters' interaction alone."""
    steps = []
    for axis in range(model.cell.axes):
        period = math.lcm(*(wave.beta[axis].denominator for wave in model.potential))
        unseen = (model.Nc.shape[axis] * model.step[axis]).denominator if model.step else 1
        steps.append(range(0, period, math.gcd(period, unseen)))
    return np.array(list(itertools.product(*steps)))
