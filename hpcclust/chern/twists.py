"""How a cluster's Hamiltonian depends on its two twists θ.

A hopping over R cells carries the phase exp(iθ·r), where r is R in units of the cluster's periods.
So a long hopping turns many times round the torus, and can look constant on a coarse grid.
"""

import cmath
import math
from dataclasses import replace

import numpy as np

from hpcclust.model.definition import Model
from hpcclust.model.fermions import DOWN, Product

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

    def phase(product: Product) -> complex:
        to, start = (sum(k @ p.R for p in own if p.spin == DOWN) for own in product[:2])
        return cmath.exp(1j * (start - to))

    return replace(cluster.with_terms(cluster.operator.weighted(phase)), twist=twist)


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
        products = [product for product in cluster.operator.products if product.created]
        # For each product: its r as [product, axis], its strength, and its row of h(k).
        R = np.reshape([_largest_move(product, cluster) for product in products], (-1, 2))
        self._ranges, self._strengths = R, np.abs([product.value for product in products])
        self._rows = np.array([2 * p.created[0].site + p.created[0].spin for p in products], int)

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


def _largest_move(product: Product, cluster: Model) -> np.ndarray:
    """[axis]: how many periods it moves particles by, whether the spins' twists agree or not."""
    periods, moves = np.linalg.inv(cluster.Nc.matrix), np.zeros((2, 2))
    for sign, places in ((-1, product.created), (1, product.removed)):
        for place in places:
            moves[place.spin] += sign * (place.R @ periods)
    return np.asarray(
        np.abs(moves).sum(axis=0) if cluster.conserves_spin else np.abs(moves.sum(axis=0))
    )
