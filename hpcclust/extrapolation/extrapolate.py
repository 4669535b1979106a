"""A run's results at Nc → ∞: which rows form a series, and which law takes its limit."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

from hpcclust.errors import InputError
from hpcclust.extrapolation.bulk import Bulk
from hpcclust.extrapolation.finite_size import lattice_error, period, wave_vectors
from hpcclust.extrapolation.fits import FEWEST_SIZES, Limit
from hpcclust.extrapolation.laws import Clusters
from hpcclust.extrapolation.ring_rules import is_hubbard_ring, ring_limits
from hpcclust.grouping import grouped
from hpcclust.job import axes_label, essential
from hpcclust.results import Results, Row
from hpcclust.rows.parameters import (
    ENSEMBLE,
    PHYSICAL,
    axes,
    describe,
    dimension,
    has_maximal_step,
    is_infinite,
    require_energies,
    torus,
    waves,
)

_FEWEST_TWISTS = 4
# The limit is the infinite lattice's, so rows of any L and twist serve one series.
_BULK = tuple(name for name in PHYSICAL if name not in ("L", "twist"))
_OF_WAVES = ("V", "beta", "phi", "extra_waves")
_COLUMNS = ("energy", "double_occupancy", "charge_gap")

# The method's name, the rows that it used, and the limit of each column.
Outcome = tuple[str, Sequence[Row], dict[str, Limit]]


@dataclass(frozen=True, slots=True)
class Extrapolation:
    """A row for each set of physical parameters that has a limit, and what was left out and why."""

    results: Results
    refused: list[str]


def extrapolate(run: Results) -> Extrapolation:
    """The infinite lattice's values, each with its error, and the `method` and `sizes` used."""
    require_energies(run, "run")
    if "Nc" not in run.columns:
        raise InputError("this result has no cluster sizes: extrapolate takes the result of `run`")
    limits, refused = [], []
    for rows in grouped(run, _physics).values():
        name = describe(rows[0], _BULK)
        if rows[0]["given"] == "particles":
            reason = "a particle number has no limit on the infinite lattice; run at a filling"
            refused.append(f"{name}: {reason}")
            continue
        bulk = Bulk(rows[0], run.job)
        is_exact = _is_exact(rows, bulk)
        by_flaw = {None: rows} if is_exact else grouped(rows, _flaw)
        usable = _best_of_each_cluster(by_flaw.pop(None, []), bulk)
        notes = [f"Nc={_sizes(flawed)} left out, as {flaw}" for flaw, flawed in by_flaw.items()]
        sizes = len(set(map(_cells, usable)))
        if is_exact:
            limits.append(_limit_row(*_exact_limits(rows, bulk)))
        elif sizes >= FEWEST_SIZES:
            limits.append(_limit_row(*_limits(usable, bulk)))
        else:
            notes.insert(0, f"{FEWEST_SIZES} cluster sizes are needed, and it has {sizes}")
        if notes:
            refused.append(f"{name}: {'; '.join(notes)}")
    if not limits:
        more = f"\n  and {len(refused) - 3} more" if len(refused) > 3 else ""
        raise InputError("\n  ".join(["nothing can be extrapolated:", *refused[:3]]) + more)
    return Extrapolation(Results(limits), refused)


def _physics(row: Row) -> Hashable:
    """A key that is equal for rows of one physical point, whatever their L, twist and Nc."""
    named = essential(row)
    terms = [(n, named[n]) for n in _BULK if n in named and n not in (*_OF_WAVES, *ENSEMBLE)]
    return dimension(row), *terms, *waves(row), row["given"], row[row["given"]]


def _is_exact(rows: Sequence[Row], bulk: Bulk) -> bool:
    """Whether Nc makes no difference: without interaction, particles, holes or hopping."""
    # An attraction can bind particles below the band, which a small cluster may not show.
    is_sure = rows[0]["given"] == "filling" or (bulk.U >= 0 and not bulk.W)
    is_trivial = is_sure and {row["filling"] for row in rows} in ({0}, {2})
    is_atomic = not bulk.width and not waves(rows[0])
    return is_trivial or (not bulk.W and (not bulk.U or is_atomic))


def _flaw(row: Row) -> str | None:
    """Why this row is not a twist-averaged torus of Nc cells, whose error the laws describe."""
    Nc, is_ring = torus(row["Nc"]), dimension(row) == 1
    if not has_maximal_step(row):
        return "the step is not L/Nc"
    if any(Nc.momentum_of(beta) is None for beta in wave_vectors(row)):
        length = f" of {period(row)} sites" if is_ring else ""
        return f"the potential's period{length} must divide Nc"
    if not is_infinite(row) and torus(row["L"]).cells < _FEWEST_TWISTS**Nc.axes * Nc.cells:
        return f"L must be at least {_FEWEST_TWISTS} Nc{'' if is_ring else ' along each axis'}"
    return None


def _best_of_each_cluster(rows: Sequence[Row], bulk: Bulk) -> list[Row]:
    """One row for each shape, on its widest lattice, by size. Mirror images count once."""
    best = [_widest(same, bulk) for same in grouped(rows, lambda row: str(row["Nc"])).values()]
    images = {id(row): float(f"{bulk.image_sum(torus(row['Nc'])):.9g}") for row in best}
    kept: list[Row] = []
    for row in sorted(best, key=lambda row: (_cells(row), -images[id(row)])):
        if kept and (_cells(row), images[id(row)]) == (_cells(kept[-1]), images[id(kept[-1])]):
            allowed = _error(row, "energy") + _error(kept[-1], "energy") + 1e-8 * bulk.width
            if abs(row["energy"] - kept[-1]["energy"]) <= allowed:
                continue
        kept.append(row)
    return kept


def _exact_limits(rows: Sequence[Row], bulk: Bulk) -> Outcome:
    """The limits where only a finite L leaves an error. Values with no bound on it are dropped."""
    row = _widest(rows, bulk)
    names = _COLUMNS + ("filling",) * (row["given"] == "mu")
    if is_infinite(row):
        known = (name for name in names if row.get(name) is not None)
        return "exact", [row], {name: Limit(row[name], _error(row, name)) for name in known}
    if is_hubbard_ring(row):
        finite = lattice_error(row)
    else:
        finite = 2 * math.pi * bulk.width / bulk.shortest_period(torus(row["L"])) ** 2
    limits = {"energy": Limit(row["energy"], _error(row, "energy") + finite)}
    if row["given"] == "mu":
        # One shell of levels may lie on the wrong side of μ.
        shell = 2 / bulk.shortest_period(torus(row["L"])) if bulk.width else 0.0
        limits["filling"] = Limit(row["filling"], shell)
        limits["energy"] = limits["energy"].wider(abs(row["mu"]) * shell)
    return "exact", [row], limits


def _limits(rows: Sequence[Row], bulk: Bulk) -> Outcome:
    clusters, row = Clusters(rows, bulk), rows[-1]
    method, used = clusters.method, rows
    limits: dict[str, Limit] = {}
    filling = clusters.filling() if row["given"] == "mu" else Limit(row["filling"], 0.0)
    if is_hubbard_ring(row) and not filling.error:
        method, used, limits = ring_limits(rows)
    elif row["given"] == "mu":
        grand = clusters.energy(row["mu"])
        error = grand.error + abs(row["mu"]) * filling.error
        limits["energy"] = Limit(grand.value + row["mu"] * filling.value, error)
    else:
        limits["energy"] = clusters.energy()
    if row["given"] == "mu":
        limits["filling"] = filling
    measured = [own for own in rows if own.get("double_occupancy") is not None]
    if len(set(map(_cells, measured))) >= FEWEST_SIZES and "double_occupancy" not in limits:
        with_pairs = clusters if len(measured) == len(rows) else Clusters(measured, bulk)
        limits["double_occupancy"] = with_pairs.double_occupancy(filling)
    if "charge_gap" not in limits and (gap := clusters.charge_gap()):
        limits["charge_gap"] = gap
    return method, used, limits


def _limit_row(method: str, used: Sequence[Row], limits: dict[str, Limit]) -> dict[str, Any]:
    last = used[-1]
    row = {name: last[name] for name in PHYSICAL if name in last and name not in ENSEMBLE}
    row |= {"L": "inf", "twist": axes_label((0.0,) * dimension(last)), "given": last["given"]}
    row |= {"filling": last["filling"], last["given"]: last[last["given"]]}
    for name in (name for name in ("filling", *_COLUMNS) if name in limits):
        row |= {name: float(limits[name].value), f"{name}_error": float(limits[name].error)}
    return row | {"method": method, "sizes": ",".join(str(_cells(own)) for own in used)}


def _widest(rows: Sequence[Row], bulk: Bulk) -> Row:
    """The row whose L is least thin, since the shortest way round it sets its error."""

    def size(row: Row) -> tuple[float, ...]:
        if is_infinite(row):
            return math.inf, math.inf, *axes(row["twist"])
        L = torus(row["L"])
        return round(bulk.shortest_period(L), 9), L.cells, *axes(row["twist"])

    return max(rows, key=size)


def _cells(row: Row) -> int:
    return torus(row["Nc"]).cells


def _error(row: Row, name: str) -> float:
    return row.get(f"{name}_error") or 0.0


def _sizes(rows: Sequence[Row]) -> str:
    return ",".join(dict.fromkeys(str(row["Nc"]) for row in sorted(rows, key=_cells)))
