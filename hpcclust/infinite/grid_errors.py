"""The error of an integral over K, from its values on the coarser grids."""

import math
from collections.abc import Mapping
from typing import Any

from hpcclust.infinite.interpolation import BandEdges
from hpcclust.job import Point
from hpcclust.model.bounds import rounding_error
from hpcclust.model.definition import Model
from hpcclust.model.symmetry import symmetries

# One point's row on each grid, by the grid's `side` (twists along an axis), coarsest first. A row
# may also have "edges", its `BandEdges`, and "missed", by how much interpolating moved its filling.
History = Mapping[int, Mapping[str, Any]]


def with_errors(history: History, point: Point) -> dict[str, Any]:
    """The finest grid's row, with each value's error. That includes any sampling error it had."""
    row, rounding = dict(history[max(history)]), 100 * rounding_error(point.model)
    edges, missed = row.pop("edges", None), row.pop("missed", 0.0)
    decay = _decay(history, point)
    for name, value in list(row.items()):
        if value is not None and not name.endswith("_error"):
            values = {side: on_grid.get(name) for side, on_grid in history.items()}
            # The energy at a given filling is stationary. All else may follow the spacing itself.
            power = 1 if name != "energy" else 2 if point.given == "filling" else 1.5
            error = _grid_error(values, power, decay if name == "energy" else 0.0)
            row[f"{name}_error"] = math.hypot(error, row.get(f"{name}_error", 0.0), rounding)
    # Where levels cross, an observable jumps, and its sums may agree over many grids. The energy
    # has a kink there, which they do show.
    jumps = row["energy_error"] / point.model.energy_scale * max(history) / 2
    missed += jumps if point.model.cell.axes == 1 else 0.0
    if edges:
        missed += _add_edge_errors(
            row, {s: on_grid["edges"] for s, on_grid in history.items()}, point
        )
    if row.get("charge_gap") and row["charge_gap"] < row["charge_gap_error"] / 4:
        row["charge_gap"] = 0.0
    return with_missed_particles(row, point.model, missed)


def with_missed_particles(row: dict[str, Any], model: Model, filling: float) -> dict[str, Any]:
    """Widens the errors of observables by what a `filling` that the grid missed could add."""
    weights = {
        "double_occupancy": 1.0,
        "magnetization": 0.5,
        "kinetic_energy": model.cell.band_edge,
    }
    names = [name for name in weights if f"{name}_error" in row]
    return row | {f"{name}_error": row[f"{name}_error"] + filling * weights[name] for name in names}


def _grid_error(values: Mapping[int, float | None], power: float, decay: float = 0.0) -> float:
    """The error of the finest grid's value, if errors fall as exp(-decay·side) / side^power.

    Each of the grids before it gives Richardson's estimate. Kinks make convergence erratic, so any
    one of them may agree with it by chance, and the error is twice the largest.
    """
    *coarser, (side, value) = values.items()

    def ratio(its_side: int) -> float:
        # A single twist has symmetries, and so an error, that no other grid has.
        by_spacing = (side / its_side) ** (power + 1.5 * (its_side == 1))
        return float(by_spacing * math.exp(min(1.3, decay * (side - its_side))))

    estimates = (
        abs(value - other) / (ratio(its_side) - 1)
        for its_side, other in coarser[-3:]
        if value is not None and other is not None and math.isfinite(max(value, other))
    )
    return 2 * max(estimates, default=0.0)


def _decay(history: History, point: Point) -> float:
    """The rate at which the energy's error falls exponentially with the grid's side, or 0.

    A gap Δ makes the energy analytic to Im θ = Δ / 2v, if no spin levels cross. That is trusted
    only at half filling, with particle–hole symmetry, SU(2) and no field.
    """
    row, model = history[max(history)], point.model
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
    return float(min(own["charge_gap"] for own in history.values()) / (2 * speed)) if speed else 0.0


def _add_edge_errors(row: dict[str, Any], edges: Mapping[int, BandEdges], point: Point) -> float:
    """Allow for a pocket or a gap that no grid has seen. Returns the pocket's filling."""
    finest, pocket = edges[max(edges)], 0.0
    if point.given == "mu":
        depth = _grid_error({side: own.clearance for side, own in edges.items()}, 2)
        pocket = finest.pocket(depth)
        row["filling_error"] += pocket
        row["energy_error"] += pocket * (abs(point.value) + depth)
    if row["charge_gap"] and pocket:
        row["charge_gap_error"] = max(row["charge_gap_error"], row["charge_gap"])
    elif row["charge_gap"] == 0:
        slack = row["filling_error"] if point.given == "mu" else 1e-10
        widest = 0.0
        if abs(row["filling"] - finest.whole_filling) <= slack and finest.indirect_gap is not None:
            alike = (
                pair for pair in edges.items() if pair[1].whole_filling == finest.whole_filling
            )
            gaps = {side: own.indirect_gap for side, own in alike}
            widest = finest.indirect_gap + _grid_error(gaps, 2)
        row["charge_gap_error"] = max(0.0, widest)
    return pocket
