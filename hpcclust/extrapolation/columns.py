"""Which columns of a run have a limit, and how each kind is taken there."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from hpcclust.extrapolation.inference import Limit
from hpcclust.extrapolation.series import FEWEST_SIZES, Series, count_sizes
from hpcclust.observables import OBSERVABLES
from hpcclust.rows.tables import SETTINGS
from hpcclust.table import Row

# Columns that say what the others mean. A limit keeps those of its largest cluster.
LABELS = ("eta", "distances", "pairing", "spin_order_q", "charge_order_q")
# The axes along which an array has the same entries for every cluster.
_FIXED_AXES = {"distance", "site", "direction", "atom"}
_POWERS = {"energy": 1, "mu": 1, "filling": 0, "charge_gap": 1}
_POWERS |= {name: own.energy_power for name, own in OBSERVABLES.items()}
_POWERS |= dict(pair for own in OBSERVABLES.values() for pair in own.companions)
_POSITIVE = ("entropy", "specific_heat", "compressibility", "spin_susceptibility", "resistivity")


class NoLimit(Exception):
    """Why a column has no limit."""


def measured(rows: Sequence[Row]) -> list[str]:
    """The columns that hold numbers which the run computed."""
    others = {*SETTINGS, *LABELS, rows[0]["given"], "error", "zones"}
    return [
        name
        for name in rows[0]
        if name not in others and not name.endswith("_error") and not name.startswith("reference")
        if any(isinstance(row[name], float | complex | np.ndarray) for row in rows)
        or (name.endswith("chern_number") and any(row[name] is not None for row in rows))
    ]


def as_columns(name: str, limit: Limit) -> dict[str, Any]:
    return {name: float(limit.value), f"{name}_error": float(limit.error)}


def limit_columns(series: Series, name: str, notes: list[str]) -> dict[str, Any]:
    """A column's limit and its error. Says in `notes` why any entry of an array has none.

    Raises:
        NoLimit: If the whole column has none.
    """
    rows = [row for row in series.rows if row.get(name) is not None]
    _check(name, rows)
    if name in ("energy", "filling"):
        return as_columns(name, series.energy() if name == "energy" else series.filling)
    if name.endswith("chern_number"):
        found = [row[name] for row in rows if row["Nc"] != rows[-1]["Nc"]][1 - FEWEST_SIZES :]
        if any(own != rows[-1][name] for own in found):
            raise NoLimit("the three largest clusters disagree on it")
        return {name: rows[-1][name], f"{name}_error": 0.0}
    if name in _POWERS and name.endswith("_gap"):
        gap = series.gap(name)
        return as_columns(name, gap) if gap else {}
    if name in ("spin_order", "charge_order"):
        moment = series.moment(name)
        square = Limit(moment.value**2 / 3, moment.error * (2 * moment.value + moment.error) / 3)
        moments = as_columns("ordered_moment", moment) if name == "spin_order" else {}
        return as_columns(name, square) | moments
    return _entry_by_entry(series, name, rows[-1], notes)


def _check(name: str, rows: Sequence[Row]) -> None:
    axes = set(OBSERVABLES[name].axes) if name in OBSERVABLES else set()
    if axes - _FIXED_AXES or (rows and np.ndim(rows[-1][name]) and not axes):
        raise NoLimit("an array over momenta, cells or frequencies has no common limit to fit")
    if (sizes := count_sizes(rows)) < FEWEST_SIZES:
        raise NoLimit(f"{FEWEST_SIZES} cluster sizes are needed, and {sizes} have it")
    reads = ["distances"] * ("distance" in axes) + ["pairing"] * name.startswith("pair_")
    for label in reads + ["eta"] * (name in OBSERVABLES and OBSERVABLES[name].takes_eta):
        if any(not np.array_equal(row.get(label, ""), rows[-1].get(label, "")) for row in rows):
            raise NoLimit(f"its rows differ in {label}")


def _entry_by_entry(series: Series, name: str, last: Row, notes: list[str]) -> dict[str, Any]:
    values, errors = series.column(name), np.nan_to_num(np.abs(series.column(f"{name}_error")))
    errors = errors if errors.shape == values.shape else np.zeros(values.shape)
    is_known = name in _POWERS and name != "resistivity"
    size = np.abs(values[np.isfinite(values)]).max(initial=0.0)
    unit = series.bulk.scale ** _POWERS[name] if is_known else 4 * size or 1.0
    unit /= 2 if _is_by_distance(name) else 1
    limits, bars = (
        np.full(values.shape[1:], math.nan, values.dtype),
        np.full(values.shape[1:], math.nan),
    )
    too_long = []
    for entry, step in _steps(series, name, last):
        own, noise = values[:, *entry], errors[:, *entry]
        own = np.where(series.holding(step) & np.isfinite(own), own, math.nan)
        # A distance has few clusters that hold it. Two tell enough, since its scale is known.
        if count_sizes([row for row, v in zip(series.rows, own, strict=True) if v == v]) < 2:
            too_long += [entry[0] if entry else 0] * bool(np.isfinite(values[-1, *entry]))
            continue
        parts = [own.real, np.where(np.isnan(own), np.nan, own.imag)][: 1 + np.iscomplexobj(own)]
        found = [
            _bounded(series, name, series.value(name, part, noise, unit, step)) for part in parts
        ]
        limits[entry] = found[0].value + (1j * found[1].value if found[1:] else 0)
        bars[entry] = math.hypot(*(limit.error for limit in found))
    if too_long and not limits.ndim:
        raise NoLimit("it reaches more than half way round the clusters")
    if too_long:
        cells = ", ".join(str(last["distances"][n].tolist()) for n in dict.fromkeys(too_long))
        notes.append(f"{name}: fewer than two cluster sizes are wide enough for {cells}")
    return {
        name: limits[()] if limits.ndim else limits.item(),
        f"{name}_error": bars if bars.ndim else bars.item(),
    }


def _steps(series: Series, name: str, row: Row) -> Iterator[tuple[tuple[int, ...], np.ndarray]]:
    """Each entry of a column, with the step between the sites that it correlates."""
    for entry in np.ndindex(np.shape(row[name])):
        if _is_by_distance(name):
            yield entry, series.bulk.steps(row["distances"][entry[0]])[entry[1:] or (0, 0)]
        else:
            yield entry, np.zeros(series.bulk.axes) if name in _POWERS else series.bulk.reach(name)


def _is_by_distance(name: str) -> bool:
    return name in OBSERVABLES and "distance" in OBSERVABLES[name].axes


def _bounded(series: Series, name: str, limit: Limit) -> Limit:
    if name == "double_occupancy":
        filling = series.filling
        return limit.within(
            max(0.0, filling.value - filling.error - 1), (filling.value + filling.error) / 2
        )
    return limit.within(0.0) if name in _POSITIVE else limit
