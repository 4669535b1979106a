"""Which grids of twists an integral over K takes, and when to stop."""

import math
from collections.abc import Mapping, Sequence

from hpcclust.job import Point, Solver
from hpcclust.model.cell_symmetry import cell_symmetries

# Twists along each axis. Every integral takes the first three.
SIDES = (1, *(side << doublings for doublings in range(16) for side in (2, 3)))
FIRST_GRIDS = 3
# Grids of fewer sites may agree because none has a momentum where anything happens.
FEWEST_SITES, MOST_SITES = 200, 2**18

# Without `accuracy`: the goal in units of the hopping, by the number of axes, and what it may cost
# in seconds of one core. A large cluster gets five times its first grids' cost, up to a limit.
_DEFAULT_GOAL = {1: 1e-8, 2: 1e-5, 3: 1e-4}
SMALL_CLUSTER_SECONDS, _LARGE_CLUSTER_SECONDS = 10.0, 180.0
# The goal for a gap, over that for the energy.
GAP_PER_ENERGY = 100
# A search for an extreme takes as many twists as fit in half of a small cluster's time, within this
# range. A large cluster takes fewer than that if it must, but fewer than the last would be no use.
_MOST_SEARCHED, _USUALLY_SEARCHED, _FEWEST_SEARCHED = 1000, 30, 6
# Fitted to runs on the built-in lattices, and used for estimates alone: a metal's error times
# length³, in hoppings; how many times larger it is at a given μ; and its decay length at T = t.
_METAL_AMPLITUDE, _AT_MU, _THERMAL_LENGTH = 30, 10, 8


def default_goal(point: Point, filling: float) -> float:
    """The energy error to aim for without `accuracy`: smaller in a nearly empty or full band."""
    pocket = max(1e-3 * min(filling, 2 - filling), 1e-11)
    return point.model.energy_scale * min(_DEFAULT_GOAL[point.model.cell.axes], pocket)


def typical_error(point: Point, length: float) -> float:
    """A guess at `energy_error` on a grid that is a lattice of this side. It goes as 1/length³."""
    model = point.model
    amplitude = _METAL_AMPLITUDE * model.energy_scale
    if point.given == "mu":
        amplitude *= _AT_MU
    elif point.value == 1 and any(each.swaps_holes for each in cell_symmetries(model.cell)):
        # A Mott insulator has no Fermi surface to resolve.
        amplitude /= 1 + (2 * max(model.interaction.U) / (model.cell.band_edge or 1)) ** 2
    damping = math.exp(-point.T / model.energy_scale * length / _THERMAL_LENGTH)
    return amplitude * damping / length**3


def default_sites(filling: float) -> int:
    """The most sites of a grid without `accuracy`. It caps the cost of interpolating."""
    return MOST_SITES if min(filling, 2 - filling) < 1e-3 else MOST_SITES // 4


def is_affordable(seconds: Sequence[float]) -> bool:
    """Whether a job without `accuracy` can afford all the grids that take these `seconds`."""
    large = min(5 * sum(seconds[:FIRST_GRIDS]), _LARGE_CLUSTER_SECONDS)
    return sum(seconds) <= max(SMALL_CLUSTER_SECONDS, large)


def twists_to_search(seconds: float) -> int:
    """How many twists a search for an extreme may solve, if each takes these `seconds`."""
    large = min(_USUALLY_SEARCHED, _LARGE_CLUSTER_SECONDS / seconds)
    count = int(min(_MOST_SEARCHED, max(SMALL_CLUSTER_SECONDS / 2 / seconds, large)))
    return count if count >= _FEWEST_SEARCHED else 0


def search_tolerance(point: Point, solver: Solver) -> float:
    """The error to aim for in an extreme, which is at most 1e-3 hoppings.

    Without interaction a twist costs next to nothing, so the aim is 1e-7 hoppings.
    """
    model = point.model
    goal = solver.accuracy / model.unit if solver.accuracy else default_goal(point, 1.0)
    return min(GAP_PER_ENERGY * goal, model.energy_scale * (1e-3 if model.interaction else 1e-7))


def is_in_reach(errors: Mapping[int, float], goal: float, finest: int) -> bool:
    """Whether the `finest` side may meet the goal, if the `errors` by side keep falling fast."""
    sides: Sequence[int] = list(errors)
    side, earlier = sides[-1], sides[max(0, len(sides) - 3)]
    power = 4.0
    if earlier < side and errors[earlier] > errors[side] > 0:
        power = max(power, math.log(errors[earlier] / errors[side], side / earlier))
    return errors[side] * (side / finest) ** power <= goal
