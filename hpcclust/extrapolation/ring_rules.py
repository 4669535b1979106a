"""The limits of the Hubbard ring, whose rules are tuned on the Bethe ansatz."""

import math
from collections.abc import Sequence

import numpy as np

from hpcclust.extrapolation.finite_size import cluster_scale, gap_lattice_error, lattice_error
from hpcclust.extrapolation.fits import (
    FEWEST_SIZES,
    Limit,
    Series,
    bounded_limit,
    gap_limit,
    power_limit,
    shell_limit,
)
from hpcclust.job import OPTIONAL_COLUMNS, essential
from hpcclust.results import Row
from hpcclust.rows.parameters import dimension, waves

_BEYOND_RING = OPTIONAL_COLUMNS.keys() - {"extra_waves"}
_PAIRS_FLOOR = 1.0  # the least b in the double occupancy's bar b / Nc³, in `cluster_scale` / U


def is_hubbard_ring(row: Row) -> bool:
    """Whether the row is a ring with no terms other than t, t2, U and a potential."""
    return dimension(row) == 1 and not essential(row).keys() & _BEYOND_RING


def ring_limits(rows: Sequence[Row]) -> tuple[str, Sequence[Row], dict[str, Limit]]:
    """The first rule that applies, the rows that it uses, and its limits by column.

    Args:
        rows: One of each Nc, ascending, all at one filling.
    """
    row = rows[-1]
    is_lieb_wu = row["t2"] == 0 and not waves(row) and row["U"] > 0 and row["T"] == 0
    is_half_filled = math.isclose(row["filling"], 1)
    # Odd rings hold a spinon, so they come from the other side, and with large logarithms.
    even = [row for row in rows if row["Nc"] % 2 == 0]
    # A ring with one particle, or one hole, doesn't feel U.
    carriers = min(row["filling"], 2 - row["filling"])
    interacting = [row for row in rows if row["Nc"] * carriers > 1 + 1e-9]
    if is_lieb_wu and is_half_filled and len(even) >= FEWEST_SIZES:
        return "powers", even, _half_filled(even)
    if is_lieb_wu and not is_half_filled and len(interacting) >= FEWEST_SIZES:
        series, shared = _series(interacting, "energy", [lattice_error(r) for r in interacting])
        limit = shell_limit(series, filling=row["filling"], scale=cluster_scale(row))
        # Lieb and Wu's chain is a metal at every other filling.
        return "shells", interacting, {"energy": limit.wider(shared), "charge_gap": Limit(0.0, 0.0)}
    used = rows[-FEWEST_SIZES:]
    series, shared = _series(used, "energy", [lattice_error(row) for row in used])
    return "bound", used, {"energy": bounded_limit(series, scale=cluster_scale(row)).wider(shared)}


def _half_filled(rows: Sequence[Row]) -> dict[str, Limit]:
    finite = [lattice_error(row, gap=row.get("charge_gap") or 0.0) for row in rows]
    series, shared = _series(rows, "energy", finite)
    limits = {"energy": power_limit(series).wider(shared)}
    if all(row.get("double_occupancy") is not None for row in rows):
        series, shared = _series(rows, "double_occupancy", [e / rows[0]["U"] for e in finite])
        # Where a changes sign, all sizes agree. The next power doesn't vanish with it.
        floor = _PAIRS_FLOOR * cluster_scale(rows[0]) / rows[0]["U"] / series.sizes[-1] ** 3
        limits["double_occupancy"] = power_limit(series).wider(shared + floor)
    if all(row.get("charge_gap") is not None for row in rows):
        series, _ = _series(rows, "charge_gap", [gap_lattice_error(r) for r in rows], share=False)
        limits["charge_gap"] = gap_limit(series)
    return limits


def _series(
    rows: Sequence[Row], name: str, finite: Sequence[float], *, share: bool = True
) -> tuple[Series, float]:
    """A column's series, and the error of a `finite` L that its rows share.

    A shared error passes through a fit as it is; those of different lattices are amplified.
    """
    is_shared = share and len({(row["L"], row["twist"]) for row in rows}) == 1
    errors = np.array([row.get(f"{name}_error") or 0.0 for row in rows])
    series = Series(
        sizes=np.array([row["Nc"] for row in rows], float),
        values=np.array([row[name] for row in rows]),
        errors=errors + (0.0 if is_shared else np.array(finite)),
    )
    return series, max(finite) if is_shared else 0.0
