"""A note if a job's cluster can't hold the order that its model favours, and so would hide it."""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from hpcclust.grouping import grouped
from hpcclust.job import Point
from hpcclust.jobfile.contains import Wanted
from hpcclust.jobfile.keys import Settings
from hpcclust.jobfile.lattice import Lattice
from hpcclust.jobfile.sources import lattice_of, source_labels, sources
from hpcclust.jobfile.supercells import axes_of, size_label
from hpcclust.jobfile.tiling import cluster_shapes
from hpcclust.model.definition import Model
from hpcclust.model.orders import Order, favoured_orders
from hpcclust.model.special_points import special_points, spelled

# Of a long scan, only so many models are looked at for each cluster.
_MOST_MODELS = 24
# Larger clusters can't be solved with interactions, and their shapes take long to search.
_MOST_CELLS = 64


class _Finding(NamedTuple):
    lattice: Lattice
    model: Model
    order: Order


def frustration_notes(settings: Settings, points: Sequence[Point]) -> list[str]:
    """At most one note. A job that says what its clusters must contain gets none.

    A size that can't hold the order in any shape is fine in a scan with sizes that do.
    """
    if any("contains" in each for each in settings["clusters"]):
        return []
    by_outcome = grouped(
        _findings(settings, points), lambda own: own.order.is_frustrated_on(own.model.Nc)
    )
    held = {(own.lattice, own.order.momenta) for own in by_outcome.get(False, ())}
    for lattice, model, order in by_outcome.get(True, ()):
        key, L = ("L", None) if model.Nc == model.L else ("Nc", model.L)
        name, cells = _name(lattice, order), model.Nc.cells
        wanted = Wanted(stars=(order.momenta,))
        if any(cells % size == 0 for size in wanted.sizes(L)):
            better = next(cluster_shapes(lattice, L, cells, (), wanted)).torus
            cure = f'{key}="{size_label(better)}" can, and contains={name} picks such a shape'
        elif (lattice, order.momenta) in held:
            continue
        elif wanted.sizes(L):
            cure = f"With contains={name}, {key} can be {wanted.listed_sizes(L)}"
        else:
            cure = (
                f"No cluster of L = {size_label(L)} can: contains={name} names an L that would do"
            )
        return [
            f"{key} = {size_label(model.Nc)} can't hold the {order.kind} order at {name} that this "
            f"model favours, so it may hide that order and give too high an energy. {cure}"
        ]
    return []


def _findings(settings: Settings, points: Sequence[Point]) -> Iterator[_Finding]:
    """Each order that forms at some of the points, for each model that has a shape to choose."""
    is_counted = any(axes_of(L) == 1 for L in settings.get("L", ()))
    models = grouped(points, lambda point: id(point.model)).values()
    for (L, Nc), alike in grouped(models, lambda own: (own[0].model.L, own[0].model.Nc)).items():
        is_written_out = Nc == L and not (is_counted and L.axes > 1)
        if is_written_out or not 1 < Nc.cells <= _MOST_CELLS:
            continue
        places = np.linspace(0, len(alike) - 1, _MOST_MODELS).round().astype(int)
        for own in (alike[place] for place in sorted(set(places))):
            if not own[0].model.step:
                lattice = _lattice(settings, own[0])
                yield from (_Finding(lattice, own[0].model, each) for each in _formed(lattice, own))


def _formed(lattice: Lattice, points: Sequence[Point]) -> list[Order]:
    """The orders that win at any of these points, which share one model."""
    stars = special_points(lattice.bravais).values()
    special = [(Fraction(0),) * lattice.axes, *(q for star in stars for q in star)]
    orders = favoured_orders(points[0].model, special)
    winners = {
        next((order for order in orders if order.forms_at(*_fillings(point), point.T)), None)
        for point in (points if orders else ())
    }
    return [order for order in orders if order in winners]


def _fillings(point: Point) -> tuple[float, float]:
    """The range in which the filling lies. At a given μ, it is judged as if t were 0."""
    model = point.model
    if point.given != "mu":
        filling = point.value / (model.sites if point.given == "particles" else 1)
        return filling, filling
    empty = model.cell.site_energies.mean()
    half = empty + sum(model.interaction.U) / (2 * model.cell.sites)
    half += sum(bond.value.real for bond in model.interaction.W) / model.cell.sites
    if abs(point.value - half) <= abs(min(model.interaction.U)) / 4:
        return 1, 1
    if abs(point.value - half) >= abs(half - empty):
        return (0, 0) if point.value < half else (2, 2)
    return (0, 0.8) if point.value < half else (1.2, 2)


def _lattice(settings: Settings, point: Point) -> Lattice:
    source = next(own for own in sources(settings) if set(source_labels(own)) <= set(point.labels))
    return lattice_of(source, point.model.cell.axes, settings)


def _name(lattice: Lattice, order: Order) -> str:
    """The letter of the order's special point, unless only some of its star would do."""
    points = special_points(lattice.bravais).items()
    letters = (name for name, star in points if set(star) <= set(order.momenta))
    return next(letters, spelled(order.momenta[0]))
