"""Strict lower bounds on a block's levels, from the same block at neighbouring twists and U.

H is linear in its coefficients, the one-body matrix and the interactions. So for any weights
w_j ≥ 0, H = Σ_j w_j H_j + R, where R has what is left of the coefficients, and

    E(H) ≥ Σ_j w_j E(H_j) + E(R).

Between close neighbours R is small, so the sum of its terms' minima bounds E(R) well. One such
inequality is a *chord*.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcclust.model.bounds import least_sums, levels_by_orbital
from hpcclust.model.charges import Charges
from hpcclust.model.momenta import MomentumGroup
from hpcclust.model.placement import on_sites
from hpcclust.solvers.problem import Problem

_MOST_NEIGHBOURS = 10
# In the distance between two problems, the interaction counts for less: it moves energies less.
_INTERACTION_WEIGHT = 0.15


@dataclass(frozen=True, slots=True)
class Chord:
    """E(`problem`) ≥ `weights` · E(`neighbours`) + `remainder`[total momentum]."""

    problem: int
    neighbours: np.ndarray
    weights: np.ndarray
    remainder: np.ndarray


def chords(problems: Sequence[Problem], charges: Charges) -> list[Chord]:
    """A chord for each problem, ordered so that each uses only the problems before it.

    The outermost problems come first, then ever finer ones between them. The problems must share
    their clusters and what they conserve, and each has one K.
    """
    conserved = problems[0].basis.conserved
    if any(p.model.interaction.rest or p.model.cell.flips for p in problems):
        # R is bounded only in its terms that keep the spin, U and W.
        none, unbounded = np.empty(0, np.int64), np.full(conserved.order, -np.inf)
        return [Chord(number, none, none, unbounded) for number in range(len(problems))]
    one_body = np.array([problem.one_body[[0, -1], 0] for problem in problems])
    interactions = [on_sites(p.model.interaction, p.pattern) for p in problems]
    pairs = np.array([interaction.opposite[0].real for interaction in interactions])
    parts = one_body.real, one_body.imag, _INTERACTION_WEIGHT * pairs
    places = np.hstack([part.reshape(len(problems), -1) for part in parts])
    places = places[:, np.ptp(places, axis=0) > 0]
    order, in_order = _coarse_to_fine(places), []
    for rank, number in enumerate(order.tolist()):
        neighbours, weights = _surrounding(places[order[:rank]] - places[number])
        neighbours = order[neighbours]
        rest = [
            part[number] - np.tensordot(weights, part[neighbours], 1) for part in (one_body, pairs)
        ]
        floor = _floor(conserved, rest[0], rest[1], *charges.numbers) if len(weights) else -np.inf
        in_order.append(Chord(number, neighbours, weights, np.broadcast_to(floor, conserved.order)))
    return in_order


def _coarse_to_fine(places: np.ndarray) -> np.ndarray:
    """An order of the points in which each is the farthest from those before it."""
    distances = np.linalg.norm(places - places.mean(axis=0), axis=1)
    order: list[int] = []
    for _ in places:
        order.append(int(distances.argmax()))
        apart = np.linalg.norm(places - places[order[-1]], axis=1)
        distances = np.minimum(distances, apart) if len(order) > 1 else apart
        distances[order] = -1
    return np.array(order)


def _surrounding(offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Some near rows of `offsets`, and positive weights of sum 1 that bring their mean near 0."""
    squares = (offsets**2).sum(axis=1)
    near = np.argsort(squares, kind="stable")[:_MOST_NEIGHBOURS]
    if not len(near):
        return near, np.empty(0)
    reach = squares[near].max() or 1.0
    # A small price on distance prefers the nearest of the simplices that hold the origin.
    price = 0.02 * squares[near] / reach
    gram = (
        offsets[near] @ offsets[near].T / reach + np.outer(price, price) + 1e-12 * np.eye(len(near))
    )
    chosen, weights = [0], np.ones(1)
    for _ in range(2 * len(near)):
        slopes = gram[:, chosen] @ weights
        if slopes.min() > weights @ slopes[chosen] - 1e-9:
            break
        chosen.append(int(slopes.argmin()))
        while True:
            weights = np.linalg.solve(gram[np.ix_(chosen, chosen)], np.ones(len(chosen)))
            weights /= weights.sum()
            if weights.min() > 0:
                break
            del chosen[weights.argmin()]
    return near[chosen], weights


def _floor(
    conserved: MomentumGroup, one_body: np.ndarray, pairs: np.ndarray, up: int, down: int
) -> np.ndarray:
    """[total momentum]: a lower bound on the energy of an H with these coefficients.

    `one_body` is [spin, i, j], and `pairs` is one cluster's interaction, [site, site].
    """
    levels = levels_by_orbital(conserved, one_body)
    clusters = conserved.orbitals // len(pairs)
    on_site = np.cumsum([0, *np.sort(np.tile(np.diag(pairs), clusters))])
    doubles = on_site[max(0, up + down - conserved.orbitals) : min(up, down) + 1].min()
    # Each bond is listed both ways, and holds at most 2 · 2 pairs.
    bonds = 2 * clusters * np.minimum(pairs - np.diag(np.diag(pairs)), 0).sum()
    return np.asarray(least_sums(conserved, levels[0], levels[1], up, down) + doubles + bonds)
