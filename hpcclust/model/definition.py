"""The one value that describes a Hamiltonian. Everything else is derived from it."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache

import numpy as np

from hpcclust.model.cell import Cell
from hpcclust.model.fermions import FermionOperator
from hpcclust.model.interaction import Interaction
from hpcclust.model.torus import Torus, box


@dataclass(frozen=True, slots=True)
class PotentialWave:
    """V Σ_{r,a} cos(2π β·(r + the position of a) + φ) n_{r,a}."""

    V: float
    beta: tuple[Fraction, ...]
    phi: float = 0.0


@dataclass(frozen=True, slots=True)
class Model:
    """A Hubbard lattice whose interactions are kept inside clusters of momenta.

    μ multiplies a conserved number, so it is no part of the model. Nor is the Zeeman field,
    unless Sᶻ isn't conserved.

    Attributes:
        cell: The sites, and every term of one particle, which is never approximated.
        interaction: Every other term.
        L: The lattice, or None if it is infinite.
        Nc: The cluster.
        twist: The boundary phase along each row of L.
        potential: The potential's waves, each with V ≠ 0.
        step: The spacing of a cluster's momenta along each axis of a box, as a fraction of the
            zone. None is the default, 1/Nc, which makes the cluster a subgroup of the momenta.
        open_ends: No bond crosses the boundary. Needs Nc = L, a box.
        unit: What an energy of 1 is in the job's own units. A power of two, so nothing is rounded.
        field: The h of the term -h Sᶻ that `cell` includes.
    """

    cell: Cell
    interaction: Interaction
    L: Torus | None
    Nc: Torus
    twist: tuple[float, ...]
    potential: tuple[PotentialWave, ...] = ()
    step: tuple[Fraction, ...] | None = None
    open_ends: bool = False
    unit: float = 1.0
    field: float = 0.0

    @property
    def lattice(self) -> Torus:
        """L, which must be finite."""
        if self.L is None:
            raise ValueError("the infinite lattice has no torus")
        return self.L

    @property
    def sites(self) -> int:
        return self.lattice.cells * self.cell.sites

    @property
    def operator(self) -> FermionOperator:
        """H for one cell, without the potential."""
        return self.cell.operator + self.interaction.operator(self.cell.axes)

    def with_terms(self, operator: FermionOperator) -> "Model":
        """This lattice and its clusters, with a Hermitian operator in place of `self.operator`."""
        cell, interaction = _as_terms(self.cell, operator)
        return replace(self, cell=cell, interaction=interaction)

    @property
    def conserves_spin(self) -> bool:
        """Whether Sᶻ is conserved."""
        return not self.cell.flips and self.interaction.rest.conserves_spin

    @property
    def has_su2(self) -> bool:
        """Whether every rotation of the spins is a symmetry."""
        return len(self.cell.spins) == 1 and not self.cell.flips and self.interaction.rest.has_su2

    @property
    def has_whole_clusters(self) -> bool:
        """Whether each cluster is a small lattice by itself, on which any operator is defined."""
        fits = (self.Nc.momentum_of(wave.beta) is not None for wave in self.potential)
        return self.step is None and all(fits)

    def slope_bound(self, direction: np.ndarray, order: int) -> float:
        """A bound, per particle, on H's derivative of this order along a direction in K."""
        origins = np.zeros((self.cell.sites, self.cell.axes))
        rest = self.interaction.rest.weighted(
            lambda p: (p.displacement(origins) @ direction) ** order
        )
        return self.cell.slope_bound(direction, order) + rest.norm

    @property
    def potential_scale(self) -> float:
        """The largest |V|, half the range of the sites' energies, or a field that flips spins."""
        energies = self.cell.site_energies
        spread = float(energies.max() - energies.min()) / 2 if energies.size > 1 else 0.0
        fields = (abs(bond.value) for bond in self.cell.flips if not bond.is_hop)
        return max(spread, *(abs(wave.V) for wave in self.potential), *fields, 0.0)

    @property
    def energy_scale(self) -> float:
        """What tolerances are relative to: the largest hopping, or failing that another term."""
        return self.cell.hopping or self.potential_scale or self.interaction.scale or 1.0

    def smallest_lattice(self) -> "Model":
        """This model on the smallest lattice that fits its clusters and its potential."""
        base = self.Nc if self.step is None else box(tuple(s.denominator for s in self.step))
        factors = [
            math.lcm(*(_phase_turns(row, wave).denominator for wave in self.potential))
            for row in base.rows
        ]
        return replace(self, L=base.times(factors))


def with_added(
    cell: Cell, interaction: Interaction, operator: FermionOperator
) -> tuple[Cell, Interaction]:
    """The two parts of H, after a Hermitian operator is added to it for each cell."""
    one_body = operator.only(lambda product: len(product.removed) == 1)
    if others := operator - one_body:
        interaction = Interaction.of(interaction.operator(cell.axes) + others, cell.sites)
    return cell.plus(one_body.per_cell()), interaction


@lru_cache(maxsize=1024)
def _as_terms(cell: Cell, operator: FermionOperator) -> tuple[Cell, Interaction]:
    bare = replace(cell, up=(), down=(), flips=())
    return with_added(bare, Interaction((0.0,) * cell.sites), operator)


def in_natural_units(model: Model, fallback: float = 0.0) -> Model:
    """The model with its `energy_scale` between 1 and 2, and the factor taken out as its `unit`.

    `fallback` is the scale of a model that has no term at all.
    """
    scale = model.cell.hopping or model.potential_scale or model.interaction.scale
    unit = 2.0 ** (math.frexp(scale or model.cell.band_edge or fallback or 1.0)[1] - 1)
    if unit == 1:
        return model
    return replace(
        model,
        cell=_divided_cell(model.cell, unit),
        interaction=model.interaction.times(1 / unit),
        potential=tuple(replace(wave, V=wave.V / unit) for wave in model.potential),
        unit=model.unit * unit,
        field=model.field / unit,
    )


def _phase_turns(row: tuple[int, ...], wave: PotentialWave) -> Fraction:
    """β·row: how many periods of the wave fit along this row of a supercell."""
    return sum((n * part for n, part in zip(row, wave.beta, strict=True)), Fraction(0))


@lru_cache(maxsize=256)
def _divided_cell(cell: Cell, unit: float) -> Cell:
    return cell.weighted(lambda _: 1 / unit)
