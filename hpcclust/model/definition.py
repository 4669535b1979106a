"""The one value that describes a Hamiltonian. Everything else is derived from it."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache

from hpcclust.model.cell import Bond, Cell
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

    μ and the Zeeman field multiply conserved numbers, so they are no part of the model.

    Attributes:
        cell: The sites and their hoppings.
        U: The on-site interaction, for each site of the cell.
        L: The lattice, or None if it is infinite.
        Nc: The cluster.
        twist: The boundary phase along each row of L.
        W: The interactions W n_{r,a} n_{r+R,b} between neighbours, listed `both_ways`.
        potential: The potential's waves, each with V ≠ 0.
        step: The spacing of a cluster's momenta along each axis of a box, as a fraction of the
            zone. None is the default, 1/Nc, which makes the cluster a subgroup of the momenta.
        open_ends: No bond crosses the boundary. Needs Nc = L, a box.
        unit: What an energy of 1 is in the job's own units. A power of two, so nothing is rounded.
    """

    cell: Cell
    U: tuple[float, ...]
    L: Torus | None
    Nc: Torus
    twist: tuple[float, ...]
    W: tuple[Bond, ...] = ()
    potential: tuple[PotentialWave, ...] = ()
    step: tuple[Fraction, ...] | None = None
    open_ends: bool = False
    unit: float = 1.0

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
    def has_su2(self) -> bool:
        """Whether spin rotations are a symmetry. Only the hoppings can break it."""
        return len(self.cell.spins) == 1

    @property
    def is_interacting(self) -> bool:
        return any(self.U) or bool(self.W)

    @property
    def has_plain_U(self) -> bool:
        """Whether the only interaction is one U, the same on every site."""
        return len(set(self.U)) == 1 and not self.W

    @property
    def interaction_scale(self) -> float:
        """The largest U or W."""
        return max(*map(abs, self.U), *(abs(bond.value) for bond in self.W), 0.0)

    @property
    def potential_scale(self) -> float:
        """The largest |V|, or half the range of the sites' energies if that is larger."""
        energies = self.cell.site_energies
        spread = float(energies.max() - energies.min()) / 2 if energies.size > 1 else 0.0
        return max(spread, *(abs(wave.V) for wave in self.potential), 0.0)

    @property
    def energy_scale(self) -> float:
        """What tolerances are relative to: the largest hopping, or failing that another term."""
        return self.cell.hopping or self.potential_scale or self.interaction_scale or 1.0

    def smallest_lattice(self) -> "Model":
        """This model on the smallest lattice that fits its clusters and its potential."""
        base = self.Nc if self.step is None else box(tuple(s.denominator for s in self.step))
        factors = [
            math.lcm(*(_phase_turns(row, wave).denominator for wave in self.potential))
            for row in base.rows
        ]
        return replace(self, L=base.times(factors))


def in_natural_units(model: Model, fallback: float = 0.0) -> Model:
    """The model with its `energy_scale` between 1 and 2, and the factor taken out as its `unit`.

    `fallback` is the scale of a model that has no term at all.
    """
    scale = model.cell.hopping or model.potential_scale or model.interaction_scale
    unit = 2.0 ** (math.frexp(scale or model.cell.band_edge or fallback or 1.0)[1] - 1)
    if unit == 1:
        return model
    return replace(
        model,
        cell=_divided_cell(model.cell, unit),
        U=tuple(U / unit for U in model.U),
        W=_divided(model.W, unit),
        potential=tuple(replace(wave, V=wave.V / unit) for wave in model.potential),
        unit=model.unit * unit,
    )


def _phase_turns(row: tuple[int, ...], wave: PotentialWave) -> Fraction:
    """β·row: how many periods of the wave fit along this row of a supercell."""
    return sum((n * part for n, part in zip(row, wave.beta, strict=True)), Fraction(0))


def _divided(bonds: tuple[Bond, ...], unit: float) -> tuple[Bond, ...]:
    return tuple(bond._replace(value=bond.value / unit) for bond in bonds)


@lru_cache(maxsize=256)
def _divided_cell(cell: Cell, unit: float) -> Cell:
    return replace(cell, up=_divided(cell.up, unit), down=_divided(cell.down, unit))
