"""Which way the points of a finite model are computed.

A *shortcut* needs no many-body eigensolver. Models without interaction or hopping have one, which
is taken only if it can give every quantity that the observables need.
"""

from collections.abc import Iterable, Sequence
from typing import Any

from hpcclust.finite.ground import GroundPoints
from hpcclust.finite.points import FinitePoints, ModelPoints
from hpcclust.job import Measure, Point, Solver
from hpcclust.measuring.recipes import Recipes
from hpcclust.model.definition import Model
from hpcclust.shortcuts.atomic import AtomicPoints, is_atomic
from hpcclust.shortcuts.free import FreePoints
from hpcclust.shortcuts.wick import FreeState
from hpcclust.tasks.calculation import Calculation
from hpcclust.thermal.points import ThermalPoints


def finite_points(points: Sequence[Point], measure: Measure, solver: Solver) -> ModelPoints:
    """Chooses how to compute points of one model, which are all at T = 0 or all above it.

    `measure` is in the model's units.
    """
    model = points[0].model
    if not is_free(model, solver, points, measure) and has_only_atoms(
        model, solver, points, measure
    ):
        return AtomicPoints(model, points, measure)
    return tabulated_points(model, points[0].labels, points, measure, solver)


def tabulated_points(
    model: Model,
    labels: Iterable[tuple[str, Any]],
    points: Sequence[Point],
    measure: Measure,
    solver: Solver,
    *,
    same_numbers: bool = False,
) -> FinitePoints:
    """The same, in a way that also gives a table of energies. See `GroundTable` for the flag."""
    if is_free(model, solver, points, measure):
        return FreePoints(model, points, measure)
    calculation = Calculation(model, labels, solver)
    if points[0].T:
        return ThermalPoints(calculation, points, measure)
    return GroundPoints(calculation, points, measure, same_numbers=same_numbers)


def is_free(
    model: Model, solver: Solver, points: Sequence[Point] = (), measure: Measure | None = None
) -> bool:
    """Whether the shortcut for a finite model without interaction applies."""
    if model.interaction or not _takes_shortcuts(solver):
        return False
    return all(map(FreeState.gives, Recipes(model, points, measure or Measure()).quantities))


def has_only_atoms(model: Model, solver: Solver, points: Sequence[Point], measure: Measure) -> bool:
    """Whether the shortcut for a finite model without hopping applies."""
    return _takes_shortcuts(solver) and is_atomic(model, points, measure)


def _takes_shortcuts(solver: Solver) -> bool:
    """False if the job names a method or turns symmetries off, and so wants the eigensolver."""
    return solver.symmetries and solver.matrix == solver.basis == "auto"
