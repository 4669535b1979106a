"""The Hubbard chain in real space, laid out for a matrix product state."""

import cmath
import math
from collections import defaultdict
from dataclasses import dataclass
from fractions import Fraction

from hpcclust.errors import InputError
from hpcclust.model.definition import Model

MOST_SITES = 1000


@dataclass(frozen=True, slots=True)
class Chain:
    """H = Σ_a (potential[a] n_a + U n_a↑ n_a↓) + Σ_{a<b,σ} (hoppings[a, b] c†_aσ c_bσ + h.c.).

    An infinite chain repeats these sites, and b may lie in a later copy of them.
    """

    potential: tuple[float, ...]
    hoppings: dict[tuple[int, int], complex]
    U: float
    infinite: bool
    up: int | None = None  # N↑, if it is not that of the lowest Sᶻ

    def spins(self, particles: int) -> tuple[int, int]:
        """N↑ and N↓ for this many particles."""
        up = (particles + 1) // 2 if self.up is None else self.up
        return up, particles - up

    @property
    def sites(self) -> int:
        return len(self.potential)

    @property
    def energy_scale(self) -> float:
        return max(map(abs, self.hoppings.values()), default=1.0)


def infinite_chain(model: Model, sites: int, *, mu: float = 0.0) -> Chain:
    """A unit cell of H - μN."""
    hoppings = {(a, a + reach): -t for a in range(sites) for reach, t in _hops(model)}
    potential = tuple(_potential(model, site) - mu for site in range(sites))
    return Chain(potential, hoppings, model.interaction.U[0], infinite=True)


def finite_chain(model: Model, *, periodic: bool) -> Chain:
    """A ring is folded (0, L-1, 1, L-2, …), so that no bond spans the whole state.

    The twist sits on the bonds that cross the ring's end. Bonds add up, which gives L = 1 and 2
    the dispersion that defines them.
    """
    L = model.sites
    order = sorted(range(L), key=lambda i: min(i, L - 0.5 - i)) if periodic else list(range(L))
    place = {site: a for a, site in enumerate(order)}
    potential = [_potential(model, site) for site in order]
    hoppings: dict[tuple[int, int], complex] = defaultdict(complex)
    for site in range(L):
        for reach, t in _hops(model):
            windings, other = divmod(site + reach, L)
            if windings and not periodic:
                continue
            a, b = place[site], place[other]
            amplitude = -t * cmath.exp(1j * model.twist[0] * windings)
            if a == b:
                potential[a] += 2 * amplitude.real
            else:
                hoppings[min(a, b), max(a, b)] += amplitude if a < b else amplitude.conjugate()
    bonds = {
        bond: value for bond, value in hoppings.items() if abs(value) > 1e-15 * model.energy_scale
    }
    return Chain(tuple(potential), bonds, model.interaction.U[0], infinite=False)


def longest_bond(model: Model) -> int:
    return max((reach for reach, _ in _hops(model)), default=1)


def unit_cell(model: Model, filling: float | None) -> int:
    """The fewest sites that fit every wave, and hold whole and equal numbers of both spins."""
    period = math.lcm(2, *(wave.beta[0].denominator for wave in model.potential))
    if period > MOST_SITES:
        raise InputError(
            f"beta needs a unit cell of {period} sites, and infinite DMRG takes at most"
            f" {MOST_SITES}: choose a beta with a smaller denominator"
        )
    if filling is None:
        return period
    pairs = Fraction(filling * period / 2).limit_denominator(MOST_SITES // period)
    if abs(2 * pairs / period - filling) > 1e-9:
        raise InputError(
            f"filling = {filling:.12g} fits no unit cell of up to {MOST_SITES} sites. The nearest"
            f" that does is {2 * pairs / period}; or give mu, or a finite boundary"
        )
    return period * pairs.denominator


def _hops(model: Model) -> list[tuple[int, complex]]:
    """Each hop to the right: how many sites it spans, and its t in -t c†c."""
    return [(bond.R[0], -bond.value) for bond in model.cell.hops if bond.R[0] > 0]


def _potential(model: Model, site: int) -> float:
    return float(model.cell.site_energies[0, 0]) + math.fsum(
        wave.V * math.cos(2 * math.pi * (wave.beta[0] * site % 1) + wave.phi)
        for wave in model.potential
    )
