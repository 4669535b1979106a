"""What the integral over twists needs to know about the columns of a job's observables."""

from collections.abc import Sequence

from hpcclust.job import Measure, Point
from hpcclust.measuring.recipes import Recipes
from hpcclust.observables import OBSERVABLES


def energy_powers(measure: Measure) -> dict[str, int]:
    """Every column that the observables have, with the power of energy that is its dimension."""
    operators, powers = [name for name, _ in measure.operators], dict[str, int]()
    for name in measure.observables:
        observable = OBSERVABLES[name]
        powers |= dict.fromkeys(observable.columns(name, operators), observable.energy_power)
        powers |= observable.companions
    return powers


def least_values(measure: Measure) -> list[str]:
    """The observables that are a minimum over the twists, and not an integral."""
    return [name for name in measure.observables if OBSERVABLES[name].is_least]


def measured_in_states(points: Sequence[Point], measure: Measure) -> list[str]:
    """The observables that a table of energies can't give, even if it has a column of that name."""
    return Recipes(points[0].model.smallest_lattice(), points, measure).needing_states(points[0])
