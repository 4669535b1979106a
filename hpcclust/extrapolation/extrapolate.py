"""A run's results at Nc → ∞: which rows form a series, and the row of its limits."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

from hpcclust.errors import InputError
from hpcclust.extrapolation.bulk import Bulk
from hpcclust.extrapolation.columns import LABELS, NoLimit, as_columns, limit_columns, measured
from hpcclust.extrapolation.exact import exact_columns, is_exact
from hpcclust.extrapolation.ring import ring_limits
from hpcclust.extrapolation.series import FEWEST_SIZES, Series, count_sizes
from hpcclust.grouping import grouped
from hpcclust.job import axes_label, essential
from hpcclust.jobfile.useful import FEWEST_TWISTS
from hpcclust.results import Results, Row
from hpcclust.rows.parameters import (
    ENSEMBLE,
    PHYSICAL,
    axes,
    describe,
    dimension,
    has_maximal_step,
    is_infinite,
    period,
    require_energies,
    torus,
    wave_vectors,
    waves,
)

# The limit is the infinite lattice's, so rows of any L and twist serve one series.
_BULK = tuple(name for name in PHYSICAL if name not in ("L", "twist"))
_OF_WAVES = ("V", "beta", "phi", "extra_waves")


@dataclass(frozen=True, slots=True)
class Extrapolation:
    """The limits of a run.

    Attributes:
        results: A row for each set of physical parameters that has a limit.
        clusters: For each of those, the run's rows that it rests on.
        refused: The points, rows and columns that were left out, each with the reason.
    """

    results: Results
    clusters: list[Sequence[Row]]
    refused: list[str]


def extrapolate(run: Results) -> Extrapolation:
    """The infinite lattice's values, each with its error, and the `method` and `sizes` used."""
    require_energies(run, "run")
    if "Nc" not in run.columns:
        raise InputError("this result has no cluster sizes: extrapolate takes the result of `run`")
    limits, clusters, refused, column_notes = [], [], [], list[str]()
    for rows in grouped(run, _physics).values():
        name = describe(rows[0], _BULK)
        if rows[0]["given"] == "particles":
            reason = "a particle number has no limit on the infinite lattice; run at a filling"
            refused.append(f"{name}: {reason}")
            continue
        bulk, by_flaw = Bulk(rows[0], run.job), grouped(rows, _flaw)
        usable = _best_of_each_cluster(by_flaw.pop(None, []), bulk)
        notes = [f"Nc={_sizes(flawed)} left out, as {flaw}" for flaw, flawed in by_flaw.items()]
        exact = _widest(rows, bulk) if is_exact(rows, bulk) else None
        if exact or count_sizes(usable) >= FEWEST_SIZES:
            used, row = _limit_row(usable, exact, bulk, column_notes)
            clusters.append(used)
            limits.append(row)
        else:
            sizes = count_sizes(usable)
            notes.insert(0, f"{FEWEST_SIZES} cluster sizes are needed, and it has {sizes}")
        if notes and not exact:
            refused.append(f"{name}: {'; '.join(notes)}")
    if not limits:
        more = f"\n  and {len(refused) - 3} more" if len(refused) > 3 else ""
        raise InputError("\n  ".join(["nothing can be extrapolated:", *refused[:3]]) + more)
    results = Results(limits, job=run.job)
    return Extrapolation(results, clusters, [*refused, *dict.fromkeys(column_notes)])


def _limit_row(
    rows: Sequence[Row], exact: Row | None, bulk: Bulk, notes: list[str]
) -> tuple[Sequence[Row], dict[str, Any]]:
    """The rows that a limit rests on, and the limit. `exact` is a row that needs no others."""
    series = Series(rows, bulk) if count_sizes(rows) >= FEWEST_SIZES else None
    used: Sequence[Any]
    if exact:
        method, used, known = "exact", [exact], exact_columns(exact, bulk)
    else:
        assert series
        method, used, limits = ring_limits(series) or (series.method, series.rows, {})
        known = {k: v for name in limits for k, v in as_columns(name, limits[name]).items()}
    last, kept = used[-1], list[Any](used)
    row = {name: last[name] for name in PHYSICAL if name in last and name not in ENSEMBLE}
    row |= {"L": "inf", "twist": axes_label((0.0,) * dimension(last)), "given": last["given"]}
    row |= {"filling": last["filling"], last["given"]: last[last["given"]]}
    for name in sorted(measured([*rows, last]), key=lambda name: name != "filling"):
        try:
            if name in known:
                row |= {own: known[own] for own in (name, f"{name}_error")}
            elif series:
                row |= limit_columns(series, name, notes)
            elif name in last and name not in ("mu", "charge_gap"):
                raise NoLimit(f"it needs {FEWEST_SIZES} cluster sizes, though the energy doesn't")
        except NoLimit as reason:
            notes.append(f"{name}: {reason}")
    row |= {name: last[name] for name in LABELS if last.get(name) is not None}
    return kept, row | {"method": method, "sizes": ",".join(str(_cells(own)) for own in kept)}


def _physics(row: Row) -> Hashable:
    """A key that is equal for rows of one physical point, whatever their L, twist and Nc."""
    named = essential(row)
    terms = [(n, named[n]) for n in _BULK if n in named and n not in (*_OF_WAVES, *ENSEMBLE)]
    return dimension(row), *terms, *waves(row), row["given"], row[row["given"]]


def _flaw(row: Row) -> str | None:
    """Why this row is not a twist-averaged torus of Nc cells, whose error the laws describe."""
    Nc, is_ring = torus(row["Nc"]), dimension(row) == 1
    if not has_maximal_step(row):
        return "the step is not L/Nc"
    if any(Nc.momentum_of(beta) is None for beta in wave_vectors(row)):
        length = f" of {period(row)} sites" if is_ring else ""
        return f"the potential's period{length} must divide Nc"
    if not is_infinite(row) and torus(row["L"]).cells < FEWEST_TWISTS**Nc.axes * Nc.cells:
        return f"L must be at least {FEWEST_TWISTS} Nc{'' if is_ring else ' along each axis'}"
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
