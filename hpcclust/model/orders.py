"""The order that a model's strongest couplings favour, if its spins or charges were classical.

Couplings C_ab(R) favour the wave whose q gives C(q) = Σ_R C_ab(R) exp(iq·R) its lowest eigenvalue
(Luttinger and Tisza). For charges C is the interaction W. For spins it is the superexchange
4t²/U, plus the exchange that H has itself. This serves a warning, and no result depends on it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcclust.model.cell import Bond, Cell, summed
from hpcclust.model.definition import Model
from hpcclust.model.fermions import DOWN, UP
from hpcclust.model.special_points import Momentum, Star, fewest_cells
from hpcclust.model.torus import Torus

# Energies that differ by less than this share of the strongest coupling between cells are alike.
_CLOSE = 0.25
# How far the filling may be from one that suits the order.
_DOPED_MOTT, _DOPED_CRYSTAL = 0.13, 0.05


@dataclass(frozen=True)
class Order:
    """The best wave among the lattice's special points.

    Attributes:
        kind: "spin" or "charge".
        couplings: C_ab(R), held as the hoppings of a cell, whose lowest band is the energy.
        momenta: The special points that have the lowest `energy`.
        fillings: Those near which the order forms, to within `doping`.
    """

    kind: str
    couplings: Cell
    momenta: Star
    energy: float
    fillings: tuple[float, ...]
    doping: float

    def forms_at(self, low: float, high: float, T: float) -> bool:
        """Whether it forms at some filling from `low` to `high`."""
        is_near = (low - self.doping <= own <= high + self.doping for own in self.fillings)
        return self.energy + 2 * T < 0 and any(is_near)

    def is_frustrated_on(self, Nc: Torus) -> bool:
        """Whether all of the cluster's own momenta are clearly worse."""
        best = _lowest_band(self.couplings, Nc.wave_vectors(np.arange(Nc.cells))).min()
        return bool(best > self.energy + _CLOSE * self._strongest)

    @cached_property
    def _strongest(self) -> float:
        return max(abs(bond.value) for bond in self.couplings.up if any(bond.R))


def favoured_orders(model: Model, special: Sequence[Momentum]) -> list[Order]:
    """The orders whose interaction outweighs the hopping. Where both can form, the first wins."""
    cell, U, orders = model.cell, model.interaction.U, []
    kinetic = sum(abs(bond.value) for bond in cell.up if bond.is_hop) / cell.sites
    if wave := _best_wave(cell, model.interaction.W, special):
        _, momenta, energy = wave
        sites = cell.sites * fewest_cells(momenta)
        # At half filling, charge order has to pay U for its doubly occupied sites.
        counts = (n for n in range(1, 2 * sites) if n != sites or -energy > max(U))
        if -energy >= kinetic * (1 - 1e-9):
            fillings = tuple(n / sites for n in counts)
            orders.append(Order("charge", *wave, fillings, _DOPED_CRYSTAL))
    is_strong = max(min(U), -max(U)) >= kinetic * (1 - 1e-9) and all(U)
    # A chain's spins never order, and terms that flip spins leave no order obvious.
    if is_strong and cell.axes > 1 and model.conserves_spin:
        kind, bonds = ("spin", _exchange(model)) if U[0] > 0 else ("charge", _pair_repulsion(model))
        if wave := _best_wave(cell, bonds, special):
            orders.append(Order(kind, *wave, (1.0,), _DOPED_MOTT))
    return orders


def _best_wave(
    cell: Cell, bonds: tuple[Bond, ...], special: Sequence[Momentum]
) -> tuple[Cell, Star, float] | None:
    """The couplings as a cell, the best momenta and their energy. None if no two cells couple."""
    if not any(any(bond.R) for bond in bonds):
        return None
    couplings = Cell(cell.vectors, cell.positions, bonds, bonds)
    energies = _lowest_band(couplings, 2 * np.pi * np.array(special, float).T)
    is_best = energies <= energies.min() + 1e-9 * couplings.hopping
    momenta = tuple(q for q, is_kept in zip(special, is_best, strict=True) if is_kept)
    return couplings, momenta, float(energies.min())


def _lowest_band(couplings: Cell, q: np.ndarray) -> np.ndarray:
    return np.linalg.eigvalsh(couplings.bloch(q)[0])[:, 0]


def _exchange(model: Model) -> tuple[Bond, ...]:
    """The J of (J/2) S⁺_a S⁻_b. It is complex where the two spins hop with different phases."""
    U, down = model.interaction.U, {bond[:3]: bond.value for bond in model.cell.down}
    bonds = [
        Bond(R, a, b, 2 * t * down.get((R, a, b), 0j).conjugate() * (1 / U[a] + 1 / U[b]))
        for R, a, b, t in model.cell.up
        if a != b or any(R)
    ]
    for created, removed, value in model.interaction.rest.products:
        ends = [place[1:] for place in created]
        is_swap = ends == [place[1:] for place in reversed(removed)]
        if is_swap and [place.spin for place in created] == [UP, DOWN]:
            (start, a), (end, b) = ends
            bonds.append(Bond(tuple(np.subtract(end, start).tolist()), a, b, -2 * value))
    return summed(bonds)


def _pair_repulsion(model: Model) -> tuple[Bond, ...]:
    """At U < 0, pairs repel as spins do at U > 0. W adds to that, with n - 1 in place of 2Sᶻ."""
    U, hops = model.interaction.U, (bond for bond in model.cell.up if bond.is_hop)
    bonds = [Bond(R, a, b, -2 * abs(t) ** 2 * (1 / U[a] + 1 / U[b])) for R, a, b, t in hops]
    return summed([*bonds, *(bond._replace(value=4 * bond.value) for bond in model.interaction.W)])
