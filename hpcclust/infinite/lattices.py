"""The finite lattices that stand in for an infinite one."""

from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from hpcclust.job import Point, axes_label
from hpcclust.model.definition import Model
from hpcclust.model.orbits import orbits

# No symmetry holds at this twist that doesn't hold at every other. It has an entry for each axis.
GENERIC_TWIST = (1.0, 0.7, 0.4)


def finite_labels(point: Point, model: Model) -> tuple[tuple[str, Any], ...]:
    """The point's labels as a job on the finite `model` has them, so that the two share records."""
    labels, L = dict(point.labels), model.lattice
    labels |= {
        "L": axes_label(L.shape) if L.is_box else str(L.rows),
        "twist": axes_label(model.twist),
    }
    if labels["step"] is not None:
        shares = map(Fraction, str(labels["step"]).split("x"))
        labels["step"] = axes_label(
            [int(s * side) for s, side in zip(shares, L.shape, strict=True)]
        )
    return tuple(labels.items())


def on_twists(smallest: Model, side: int, offset: float) -> Model:
    """The lattice that is the `smallest` at the twists (2π n + offset) / side along each axis."""
    axes = smallest.cell.axes
    return replace(smallest, L=smallest.lattice.times((side,) * axes), twist=(offset,) * axes)


def best_offset(smallest: Model) -> float:
    """The grids' offset: π, the midpoint rule, unless 0 leaves fewer twists by symmetry."""
    if smallest.step or smallest.cell.axes == 1:
        return np.pi
    return min((np.pi, 0.0), key=lambda offset: len(orbits(on_twists(smallest, 6, offset)).K))
