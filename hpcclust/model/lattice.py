"""The parameters of one Hamiltonian. Whatever has a direction is a tuple, one entry an axis."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction


@dataclass(frozen=True, slots=True)
class Wave:
    """The potential V Σ_i cos(2π β·i + φ) n_i."""

    V: float
    beta: tuple[Fraction, ...]
    phi: float = 0.0


@dataclass(frozen=True, slots=True)
class Model:
    """A Hubbard lattice whose interaction is kept inside clusters of Nc momenta.

    `L` is None on the infinite lattice. `step` is a fraction of the zone, so that it means the
    same at every L. The first wave is the job's V, beta and phi; the rest are its extra_waves.
    """

    L: tuple[int, ...] | None
    Nc: tuple[int, ...]
    step: tuple[Fraction, ...]
    twist: tuple[float, ...]
    U: float = 0.0
    t: float = 1.0
    t2: float = 0.0
    waves: tuple[Wave, ...] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        """The sides of a finite lattice."""
        if self.L is None:
            raise ValueError("the infinite lattice has no shape")
        return self.L

    @property
    def sites(self) -> int:
        return math.prod(self.shape)

    @property
    def active_waves(self) -> tuple[Wave, ...]:
        return tuple(wave for wave in self.waves if wave.V != 0)

    @property
    def energy_scale(self) -> float:
        """The size of the one-body terms, or failing those of U."""
        return max(abs(self.t), abs(self.t2), *(abs(w.V) for w in self.waves)) or abs(self.U) or 1.0

    def indices(self, fractions: tuple[Fraction, ...]) -> tuple[int, ...]:
        """Fractions of the zone, such as `step` or a wave's β, in momentum indices."""
        return tuple(int(part * side) for part, side in zip(fractions, self.shape, strict=True))

    def smallest_lattice(self) -> "Model":
        """This model on the smallest lattice that fits its step and its waves."""
        sides = tuple(
            math.lcm(step.denominator, *(w.beta[axis].denominator for w in self.active_waves))
            for axis, step in enumerate(self.step)
        )
        return replace(self, L=sides)
