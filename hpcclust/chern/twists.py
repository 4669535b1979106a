"""How a cluster's Hamiltonian depends on its two twists θ.

A hopping over R cells carries the phase exp(iθ·r), where r is R in units of the cluster's periods.
So a long hopping turns many times round the torus, and can look constant on a coarse grid.
"""

import cmath
import math
from dataclasses import replace

import numpy as np

from hpcclust.model.cell import bond_arrays
from hpcclust.model.definition import Model

Twist = tuple[float, float]

# The first grid's twists along an axis are a multiple of this, and so include 0, 2π/3 and π.
FEWEST_TWISTS = 6
# A phase that changes by more than this across a plaquette is not resolved by it.
_RESOLVED_ANGLE = math.pi / 2


def twisted(cluster: Model, twist: Twist) -> Model:
    """The cluster with the same twists for both spins."""
    return replace(cluster, twist=twist)


def spin_twisted(cluster: Model, twist: Twist) -> Model:
    """The cluster with the twists (θ₁, θ₂) for up spins, and (-θ₁, θ₂) for down spins."""
    k = np.linalg.solve(cluster.Nc.matrix, [-2 * twist[0], 0.0])
    down = tuple(
        bond._replace(value=bond.value * cmath.exp(1j * (k @ bond.R))) for bond in cluster.cell.down
    )
    return replace(cluster, cell=replace(cluster.cell, down=down), twist=twist)


class Turning:
    """Bounds on how fast H turns with the twists, which say how fine a grid must be.

    Args:
        cluster: The model on the lattice L = Nc.
        longest_path: The most hops that one process can chain together: the number of sites that
            the one-body part couples without interaction, and all the cluster's with it.
        particles: How many particles a level's energy depends on: 1 without interaction.
    """

    def __init__(self, cluster: Model, longest_path: int, particles: int) -> None:
        self._longest_path, self._particles = longest_path, particles
        self._hopping = cluster.cell.hopping or 1.0
        R, a, _, values = zip(*(bond_arrays(bonds, 2) for bonds in cluster.cell.spins), strict=True)
        # For each hopping: its r as [hopping, axis], its strength, and its row of h(k).
        self._ranges = np.abs(np.vstack(R) @ np.linalg.inv(cluster.Nc.matrix))
        self._strengths = np.abs(np.concatenate(values))
        self._rows = np.concatenate([own + n * cluster.cell.sites for n, own in enumerate(a)])

    @property
    def first_grid(self) -> tuple[int, int]:
        """The twists along each axis: about six for each turn of the strong hoppings."""
        curvatures = (self._norm(along**2) / self._hopping for along in self._ranges.T)
        x, y = (FEWEST_TWISTS * max(1, round(math.sqrt(each) / 2)) for each in curvatures)
        return x, y

    def safe_gap(self, widths: Twist) -> float:
        """The least gap at a plaquette's corners that leaves H no room to close it in between.

        If H were linear in θ, a ground state that the corners share would be the ground state
        throughout. A phase that changes by φ across the plaquette leaves its chord by at most
        φ²/8, and never by more than 2. That moves two levels together by twice the norm of what
        it adds to h(k), and a phase that isn't resolved is counted once for every particle.
        Hoppings are left out if the plaquette resolves even the longest path of them.
        """
        angles = self._ranges * widths
        largest = angles.max(axis=1, initial=0)
        bends = np.minimum((angles**2).sum(axis=1) / 8, 2)
        bends[largest > _RESOLVED_ANGLE] *= self._particles
        bends[largest * self._longest_path < _RESOLVED_ANGLE] = 0
        return 2 * self._norm(bends)

    def _norm(self, factors: np.ndarray) -> float:
        """Gershgorin's bound on the norm of h(k), with each hopping times its factor."""
        return float(np.bincount(self._rows, self._strengths * factors).max(initial=0))
