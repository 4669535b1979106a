"""The limits of a model on which the size of the clusters makes no difference."""

import math
from collections.abc import Sequence
from typing import Any

from hpcclust.extrapolation.bulk import Bulk
from hpcclust.extrapolation.columns import as_columns, measured
from hpcclust.extrapolation.inference import Limit
from hpcclust.extrapolation.ring import is_hubbard_ring, lattice_error
from hpcclust.extrapolation.second_order import free_energy_terms, whole_zone
from hpcclust.rows.parameters import is_infinite, torus, waves
from hpcclust.table import Row

# Sums over single particles. A product of two, such as a correlation, still feels the cluster.
_EXACT = (
    *("energy", "filling", "mu", "charge_gap", "kinetic_energy", "magnetization", "entropy"),
    *("specific_heat", "compressibility", "spin_susceptibility", "orbital_occupation"),
    *("drude_weight", "chern_number", "spin_chern_number"),
)


def is_exact(rows: Sequence[Row], bulk: Bulk) -> bool:
    """Whether the model has no interaction, particles, holes or hopping."""
    # An attraction can bind particles below the band, which a small cluster may not show.
    is_sure = rows[0]["given"] == "filling" or (bulk.U >= 0 and bulk.is_on_site)
    is_trivial = is_sure and {row["filling"] for row in rows} in ({0}, {2})
    is_atomic = not bulk.width and not waves(rows[0])
    return is_trivial or (bulk.is_on_site and (not bulk.U or is_atomic))


def exact_columns(row: Row, bulk: Bulk) -> dict[str, Any]:
    """The columns whose only error is that of the row's L, as far as that has a bound."""
    is_free = bool(bulk.width) and 0 < row["filling"] < 2
    columns = {} if is_infinite(row) else _of_finite_lattice(row, bulk)
    for name in measured([row]):
        is_local = name == "double_occupancy" and not is_free
        if is_local or (name in _EXACT and is_infinite(row)):
            columns |= {name: row[name], f"{name}_error": row.get(f"{name}_error", 0 * row[name])}
        elif name == "double_occupancy" and bulk.has_theory:
            pairs = _free_pairs(row, bulk).wider(columns.get("filling_error", 0.0))
            columns |= as_columns(name, pairs)
    return columns


def _free_pairs(row: Row, bulk: Bulk) -> Limit:
    """⟨n↑⟩⟨n↓⟩, which is F₁. The mesh needs some heat, and the bar is what doubling that does."""
    zone, filling, least = whole_zone(bulk.axes), row["filling"], bulk.width / 40
    value, warmer = (
        free_energy_terms(bulk.cell, bulk.shares, zone, filling, max(bulk.T, T), bulk.h)[0]
        for T in (least, 2 * least)
    )
    return Limit(value, 2 * abs(warmer - value) + 1e-9)


def _of_finite_lattice(row: Row, bulk: Bulk) -> dict[str, Any]:
    side = bulk.shortest_period(torus(row["L"]))
    finite = lattice_error(row) if is_hubbard_ring(row) else 2 * math.pi * bulk.width / side**2
    energy = Limit(row["energy"], (row.get("energy_error") or 0.0) + finite)
    if row["given"] != "mu":
        return as_columns("energy", energy)
    # One shell of levels may lie on the wrong side of μ.
    shell = 2 / side if bulk.width else 0.0
    filling = as_columns("filling", Limit(row["filling"], shell))
    return filling | as_columns("energy", energy.wider(abs(row["mu"]) * shell))
