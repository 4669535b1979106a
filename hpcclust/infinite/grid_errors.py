"""The error of an integral over the twists, from its values on the coarser grids.

A value may be a number or an array, real or complex. Its error has the same shape, and a complex
error is that of the real part, plus i times that of the imaginary part.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from hpcclust.infinite.fermi_surface import Interpolated
from hpcclust.infinite.gaps import intrusion
from hpcclust.infinite.minimum import Minimum
from hpcclust.infinite.refinement import FIRST_GRIDS
from hpcclust.job import Point
from hpcclust.model.bounds import rounding_error, tie_width
from hpcclust.model.definition import Model
from hpcclust.model.symmetry import symmetries


class OnGrid(NamedTuple):
    """One point on one grid: the columns of the plain sum, and those that interpolation betters."""

    summed: Mapping[str, Any]
    interpolated: Interpolated = Interpolated({})

    @property
    def row(self) -> dict[str, Any]:
        return {**self.summed, **self.interpolated.columns}


# One point on each grid, by the grid's `side` (its twists along an axis), coarsest first.
History = Mapping[int, OnGrid]


def with_errors(
    history: History, point: Point, powers: Mapping[str, int], edges: Minimum | None = None
) -> dict[str, Any]:
    """The finest grid's row, with an `_error` for each value, which includes any that it had.

    Text and None get no error, and nor does a column NAME_q, the wave vector at which something
    was found. An entry that is NaN has the error NaN.

    Args:
        powers: The observables' columns, each with the power of energy that is its dimension.
        edges: Those of the point's gap, if they have been searched for.
    """
    rows = {side: each.row for side, each in history.items()}
    finest, model = history[max(history)], point.model
    row, decay, rounding = finest.row, _decay(rows, point), 100 * rounding_error(model)
    for name in _integrated(row):
        # The energy at a given filling is stationary. All else may follow the spacing itself.
        power = 1 if name != "energy" else 2 if point.given == "filling" else 1.5
        values = {side: own.get(name) for side, own in rows.items()}
        error = _grid_error(values, power, decay if name == "energy" else 0.0)
        if name == "energy" and len(history) <= FIRST_GRIDS and not decay:
            error *= 2  # two grids are all that can be compared, and they have no trend yet
        sampling = row.get(f"{name}_error", 0.0)
        errors = np.array(
            [
                error,
                0 * error + sampling,
                np.where(np.isnan(row[name]), np.nan, 0 * error + _same(error, rounding)),
            ]
        )
        row[f"{name}_error"] = _by_parts(_in_quadrature, errors)
    row["energy_error"] = max(row["energy_error"], finest.interpolated.piece_error)
    # No observable is known better than the energy, for its size.
    missed = row["energy_error"] / (model.cell.band_edge or model.energy_scale)
    missed += abs(row["filling"] - finest.summed["filling"])
    if model.cell.axes == 1:
        # Where levels cross, an observable jumps, and its sums may agree over many grids. The
        # energy has a kink there, which they do show.
        missed += row["energy_error"] / model.energy_scale * max(history) / 2
    if finest.interpolated.pockets:
        missed += _allow_for_pockets(row, history, point, edges)
    plain = {
        n: v for n, v in row.items() if n.removesuffix("_error") not in finest.interpolated.columns
    }
    return row | with_missed_particles(plain, powers, model, missed)


def with_missed_particles(
    row: dict[str, Any], powers: Mapping[str, int], model: Model, filling: float
) -> dict[str, Any]:
    """Widens the errors of observables by what a `filling` that the grid missed could add.

    One more particle a site changes an observable by about its `natural_size`. `powers` has the
    observables' columns, each with its power of energy.
    """
    widened, energy = dict(row), model.cell.band_edge or model.energy_scale
    for name in (name for name in powers if f"{name}_error" in row and filling):
        change = filling * natural_size(row[name], energy ** powers[name])
        widened[f"{name}_error"] = row[f"{name}_error"] + _same(row[name], change)
    return widened


def natural_size(value: Any, unit: float) -> float:
    """The size of an observable: its `unit`, or its largest entry if that is larger."""
    return max(unit, largest(value))


def largest(value: Any) -> float:
    """The largest magnitude among the finite entries of a number or an array."""
    return float(np.max(np.abs(value), where=np.isfinite(value), initial=0.0))


def _integrated(row: Mapping[str, Any]) -> list[str]:
    return [n for n in row if _is_numeric(row[n]) and not n.endswith(("_error", "_q"))]


def _is_numeric(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.dtype.kind in "iufc"
    return isinstance(value, (float, complex, int, np.number))


def _same(value: Any, error: float) -> complex:
    """The same error for the real part of a value and, if it has one, its imaginary part."""
    return error * (1 + 1j) if np.iscomplexobj(value) else error


def _by_parts(function: Callable[[np.ndarray], np.ndarray], values: np.ndarray) -> Any:
    """Applies a real function to the real part, and to the imaginary part if there is one."""
    result = function(values.real)
    if values.dtype.kind == "c":
        result = result + 1j * function(values.imag)
    return result if result.ndim else result.item()


def _in_quadrature(errors: np.ndarray) -> np.ndarray:
    return np.asarray(np.hypot.reduce(errors))


def _grid_error(values: Mapping[int, Any], power: float, decay: float = 0.0) -> Any:
    """The error of the finest grid's value, if errors fall as exp(-decay·side) / side^power.

    Each of the grids before it gives Richardson's estimate. Kinks make convergence erratic, so any
    one of them may agree with it by chance, and the error is twice the largest of the last three.
    """
    *coarser, (side, value) = values.items()
    others = {its_side: other for its_side, other in coarser[-3:] if _is_numeric(other)}

    def ratio(its_side: int) -> float:
        # A single twist has symmetries, and so an error, that no other grid has.
        by_spacing = (side / its_side) ** (power + 1.5 * (its_side == 1))
        return float(by_spacing * math.exp(min(1.3, decay * (side - its_side))))

    factors = np.array([2 / (ratio(its_side) - 1) for its_side in others])

    def error(values: np.ndarray) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            estimates = np.abs(values[1:] - values[0]).T * factors
        return np.asarray(estimates.max(axis=-1, initial=0.0, where=np.isfinite(estimates)).T)

    return _by_parts(error, np.array([value, *others.values()]))


def _decay(rows: Mapping[int, Mapping[str, Any]], point: Point) -> float:
    """The rate at which the energy's error falls exponentially with the grid's side, or 0.

    A gap Δ makes the energy analytic to Im θ = Δ / 2v, if no spin levels cross. That is trusted
    only at half filling, with particle–hole symmetry, SU(2) and no field.
    """
    row, model = rows[max(rows)], point.model
    if not row.get("charge_gap") or abs(row["filling"] - 1) > 1e-9 or point.h or model.step:
        return 0.0
    small = model.smallest_lattice()
    if (
        not model.interaction.is_on_site
        or not model.has_su2
        or not any(own.swaps_holes for own in symmetries(small))
    ):
        return 0.0
    steps = small.lattice.adjugate.T / small.lattice.cells
    speed = max(model.cell.slope_bound(step, 1) for step in steps)
    gap = min(own["charge_gap"] or 0.0 for own in rows.values())
    return float(gap / (2 * speed)) if speed else 0.0


def _allow_for_pockets(
    row: dict[str, Any], history: History, point: Point, edges: Minimum | None
) -> float:
    """Widens the errors at a given μ for a pocket that no grid has seen. Returns its filling."""
    pockets = {side: own for side, each in history.items() if (own := each.interpolated.pockets)}
    finest = pockets[max(pockets)]
    depth = _grid_error({side: own.clearance for side, own in pockets.items()}, 2)
    if edges is not None and (beyond := intrusion(edges, point.value)) > tie_width(point.model):
        depth = max(depth, finest.clearance + beyond)
    filling = finest.filling(depth)
    row["filling_error"] += filling
    row["energy_error"] += filling * (abs(point.value) + depth) if filling else 0.0
    return filling
