"""The operators to measure on an orbit's representative, so that all its members are known.

If the symmetry g takes a supercluster to the representative, then ⟨O⟩ there is ⟨g O g⁻¹⟩ in the
representative. The *channels* of some operators are all their distinct images.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hpcclust.model.cell_symmetry import CellSymmetry
from hpcclust.model.fermions import FermionOperator
from hpcclust.model.symmetry import Symmetry
from hpcclust.observables.quantities import Operators
from hpcclust.records import digest


@dataclass(frozen=True, eq=False)
class Channels:
    """g O g⁻¹ = phases[g, O] · operators[index[g, O]]. The index is -1 if O is zero."""

    operators: Operators
    index: np.ndarray
    phases: np.ndarray
    name: str

    @property
    def are_invariant(self) -> bool:
        """Whether every symmetry leaves each operator as it is."""
        return bool(
            (self.index == self.index[0]).all() and np.allclose(self.phases, self.phases[0])
        )

    def mapped(self, values: np.ndarray, symmetry: int, *, squared: bool = False) -> np.ndarray:
        """[operator, ...] in a supercluster, from its representative's values [channel, ...].

        Values that are `squared` in the operator get no phase.
        """
        padded = np.concatenate([values, np.zeros((1, *values.shape[1:]))])[self.index[symmetry]]
        return padded if squared else np.asarray((padded.T * self.phases[symmetry]).T)


def channels_of(operators: Operators, symmetries: Sequence[Symmetry], *, summed: bool) -> Channels:
    """The channels under these symmetries. If `summed` over the cells, translations don't count."""
    return _channels(operators, tuple(symmetry.in_cell for symmetry in symmetries), summed)


@lru_cache(maxsize=64)
def _channels(operators: Operators, symmetries: tuple[CellSymmetry, ...], summed: bool) -> Channels:
    found: dict[Hashable, int] = {}
    channels: list[FermionOperator] = []
    index = np.full((len(symmetries), len(operators)), -1)
    phases = np.ones(index.shape, complex)
    for g, number in np.ndindex(*index.shape):
        # No supercluster is mapped by a symmetry that swaps particles and holes.
        symmetry = symmetries[0 if symmetries[g].swaps_holes else g]
        image = symmetry.of_operator(operators[number])
        if image := image.per_cell() if summed else image:
            index[g, number] = place = found.setdefault(up_to_phase(image), len(found))
            channels += [image] * (place == len(channels))
            phases[g, number] = _phase(image) / _phase(channels[place])
    names = [
        (key, complex(np.round(_phase(own), 11) + 0))
        for key, own in zip(found, channels, strict=True)
    ]
    return Channels(tuple(channels), index, phases, digest(repr(names)))


def up_to_phase(operator: FermionOperator) -> Hashable:
    """A key that is the same for operators which differ only by a phase, or by rounding."""
    factor = 1 / (_phase(operator) * operator.largest)
    values = np.round([product.value * factor for product in operator.products], 12) + 0
    places = tuple(tuple(map(tuple, p.created + p.removed)) for p in operator.products)
    return places, tuple(values.tolist()), f"{operator.largest:.12e}"


def _phase(operator: FermionOperator) -> complex:
    value = next(p.value for p in operator.products if abs(p.value) > 0.3 * operator.largest)
    return value / abs(value)
