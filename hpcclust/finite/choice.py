"""Which way the points of a finite model are computed."""

from collections.abc import Sequence

from hpcclust.finite.atomic import AtomicPoints, is_atomic
from hpcclust.finite.free import FreePoints
from hpcclust.finite.ground import GroundPoints
from hpcclust.finite.points import ModelPoints, is_free, takes_shortcuts
from hpcclust.finite.spectrum_checks import check_spectra
from hpcclust.finite.thermal import ThermalPoints
from hpcclust.job import Measure, Point, Solver
from hpcclust.tasks.calculation import Calculation


def finite_points(points: Sequence[Point], measure: Measure, solver: Solver) -> ModelPoints:
    """Chooses how to compute points of one model, which are all at T = 0 or all above it.

    `measure` is in the model's units.
    """
    model = points[0].model
    check_spectra(points, measure)
    if is_free(model, solver, measure.observables):
        return FreePoints(model, points, measure)
    if takes_shortcuts(solver) and is_atomic(model, points, measure):
        return AtomicPoints(model, points, measure)
    kind = ThermalPoints if points[0].T else GroundPoints
    return kind(Calculation(model, points[0].labels, solver), points, measure)
