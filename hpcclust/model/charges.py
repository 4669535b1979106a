"""The conserved numbers that name a sector."""

import math
from functools import lru_cache
from typing import NamedTuple


class Charges(NamedTuple):
    """The number of particles, and how many have spin up. That is None if Sᶻ isn't conserved."""

    particles: int
    up: int | None = None

    @classmethod
    def of_spins(cls, up: int, down: int) -> "Charges":
        return cls(up + down, up)

    @property
    def spin(self) -> float:
        """Sᶻ, or 0 where it isn't conserved."""
        return 0.0 if self.up is None else self.up - self.particles / 2

    @property
    def is_balanced(self) -> bool:
        """Whether N↑ = N↓ in every state."""
        return self.up is not None and not self.spin

    @property
    def numbers(self) -> tuple[int, ...]:
        """(N↑, N↓) or (N,): the sector's name in records and random seeds."""
        return (self.particles,) if self.up is None else (self.up, self.particles - self.up)

    def __str__(self) -> str:
        return "/".join(map(str, self.numbers))

    def plus(self, particles: int, up: int) -> "Charges":
        return Charges(self.particles + particles, None if self.up is None else self.up + up)

    def splits(self, orbitals: int) -> list[tuple[int, int]]:
        """Each (N↑, N↓) that its states can have on this many orbitals, by rising N↑."""
        ups = range(max(0, self.particles - orbitals), min(orbitals, self.particles) + 1)
        return [(up, self.particles - up) for up in ups if self.up in (None, up)]

    def states(self, orbitals: int) -> int:
        splits = self.splits(orbitals)
        return sum(math.comb(orbitals, up) * math.comb(orbitals, down) for up, down in splits)


@lru_cache(maxsize=1024)
def sectors_of(particles: int, orbitals: int, *, conserves_spin: bool) -> list[Charges]:
    """Every sector with this many particles, by rising |Sᶻ|, and with Sᶻ > 0 first."""
    if not conserves_spin:
        return [Charges(particles)]
    every = (Charges.of_spins(*split) for split in Charges(particles).splits(orbitals))
    return sorted(every, key=lambda charges: (abs(charges.spin), -charges.spin))
